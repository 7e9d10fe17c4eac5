: "${own_machine:?run this through go test}"

install /run/in/durafs /usr/bin/durafs
point=/home/ann/mnt
as ann mkdir $point

kill_mount() {
  local pid
  pid=$(as ann durafs status --json $point | awk '/"pid"/ {print $2 + 0}')
  kill -9 "$pid"
  tail --pid "$pid" -s 0.05 -f /dev/null
}

# An ordinary user mounts through fusermount3, and the mount is hers alone.
as ann durafs mount --daemon --write-back $point
as ann sh -c "echo hello > $point/archive/note && durafs sync"
says nosuid,nodev findmnt -no OPTIONS $point
says "all stored" as ann durafs status
as ann durafs pin $point/archive
refused "permission denied" as bob ls $point
refused "another user's mount" as bob durafs status $point
says "Nothing is mounted" as bob durafs status

# A busy mount stays, and a dead one is mounted over.
as ann bash -c "cd $point; ! durafs unmount $point" 2>&1 | grep busy
kill_mount
as ann durafs mount --daemon $point
says hello as ann cat $point/archive/note
as ann durafs unmount $point

# With --allow-other others get the mount, and nothing behind it, even in
# directories that were made open to them.
: >/etc/fuse.conf
refused user_allow_other as ann durafs mount --daemon --allow-other $point
echo user_allow_other >/etc/fuse.conf
as ann mkdir -m 755 /home/ann/{cache,state}
as ann durafs mount --daemon --allow-other --cache-dir /home/ann/cache --state-dir /home/ann/state $point
as ann durafs pin $point/archive
says hello as bob cat $point/archive/note
refused "permission denied" as bob touch $point/archive/intruder
for command in status sync pin unpin unmount; do
  refused "permission denied" as bob durafs $command $point
done
refused "permission denied" as bob durafs recover --state-dir /home/ann/state
readable=$(as bob find /home/ann/{cache,state,.cache,.local} ! -type d -readable 2>/dev/null || true)
[[ -z $readable ]] || { echo "bob can read: $readable" >&2; false; }
as ann durafs unmount $point

# What is left in a state directory is found with no flag, and is its owner's to settle.
as ann durafs mount --daemon --state-dir /home/ann/state $point
mkfifo -m 666 /run/feed
as ann cp /run/feed $point/archive/half &
exec 3>/run/feed
echo begun >&3
until as ann test -s $point/archive/half; do sleep 0.05; done
kill_mount
exec 3>&-
wait $! || true
refused "1 change not stored" as ann durafs unmount $point
refused "1 change not stored" as ann durafs sync
says "Left by an earlier mount" as ann durafs status
says archive/half as ann durafs recover
refused "run this as that user" durafs recover retry --all --state-dir /home/ann/state
as ann durafs recover retry --all --overwrite
as ann durafs sync

# Root needs no fusermount3, but everyone needs /dev/fuse.
rm /usr/bin/fusermount*
refused fuse3 as ann durafs mount --daemon $point
mkdir /mnt/lib
durafs mount --daemon /mnt/lib
durafs unmount /mnt/lib
mount -n -t tmpfs own /dev
mknod -m 666 /dev/null c 1 3
refused /dev/fuse durafs mount /mnt/lib
