# Sourced first by each script that machine_test.go runs in new mount and process
# namespaces. It makes those a machine of their own, where nothing lasts, with an
# open /dev/fuse and the ordinary users ann and bob. What the test supplied is in /run/in.
set -eu -o pipefail
(($$ == 1)) # Anywhere else, what follows would change the real machine.
trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR

# The copies of other tests' mounts would keep those from ending.
awk '/ - fuse/ {print $5}' /proc/self/mountinfo | tac | while read -r point; do
  umount --internal-only --no-canonicalize --no-mtab --lazy "$(printf %b "$point")" || true
done

supplied=$PWD
cd /
mount -n -t tmpfs -o mode=755 own /mnt
cp -RL "$supplied" /mnt/in
for dir in etc usr var; do
  mkdir -p /mnt/$dir/{upper,work}
  mount -n -t overlay -o lowerdir=/$dir,upperdir=/mnt/$dir/upper,workdir=/mnt/$dir/work own /$dir
done
mount -n -t tmpfs -o mode=755 own /run
mv /mnt/in /run/in
chmod -R a+rX /run/in
mknod -m 666 /run/fuse c 10 229
mount -n --bind /run/fuse /dev/fuse
for dir in /mnt /home /root; do
  mount -n -t tmpfs -o mode=755 own $dir
done

export HOME=/root PATH=/usr/sbin:/usr/bin:/sbin:/bin
unset "${!XDG_@}"
for user in ann bob; do
  userdel $user 2>/dev/null || true
  useradd --no-log-init --create-home $user
  chmod 755 /home/$user
done

own_machine=yes

as() { setpriv --reuid "$1" --regid "$1" --init-groups --reset-env "${@:2}"; }

# refused WORDS COMMAND... fails unless COMMAND fails and says WORDS.
refused() {
  local said
  if said=$("${@:2}" 2>&1) || [[ ${said,,} != *"${1,,}"* ]]; then
    echo "want \"$1\" from ${*:2}; got: $said" >&2
    return 1
  fi
}

# says WORDS COMMAND... fails unless COMMAND succeeds and says WORDS.
says() {
  local said
  if ! said=$("${@:2}") || [[ $said != *"$1"* ]]; then
    echo "want \"$1\" from ${*:2}; got: $said" >&2
    return 1
  fi
}
