# Sourced by start and tool.
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/durafs/duracloud
plugin=org.apache.maven.plugins:maven-dependency-plugin:2.8

# The AWS SDK must never look for a region or for credentials on the network.
export AWS_EC2_METADATA_DISABLED=true AWS_REGION=us-east-1 AWS_ACCESS_KEY_ID=unused AWS_SECRET_ACCESS_KEY=unused
# Java takes the encoding of file names from the locale.
export LC_ALL=C.UTF-8
jvm=(-Xmx1g -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Dcom.amazonaws.sdk.disableEc2Metadata=true --add-opens java.base/java.lang=ALL-UNNAMED)

# A download can fail once, above all while another Maven writes to the same repository.
maven() {
  for _ in 1 2 3; do
    (cd "$cache" && mvn -B -q -U -s "$here/settings.xml" "$@" >&2) && return
  done
  return 1
}

# once NAME FUNCTION: run FUNCTION unless it has succeeded before, one process at a time.
once() {
  mkdir -p "$cache"
  (
    flock 9
    [[ ! -e $cache/$1.done ]] || exit 0
    "$here/../../../scripts/install-packages" maven default-jdk-headless python3-venv >&2
    "$2"
    touch "$cache/$1.done"
  ) 9>"$cache/lock"
}
