: "${own_machine:?run this through go test}"

install /run/in/durafs /usr/bin/durafs
point=/home/ann/mnt
as ann mkdir $point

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
pid=$(as ann durafs status --json $point | awk '/"pid"/ {print $2 + 0}')
kill -9 "$pid"
tail --pid "$pid" -s 0.05 -f /dev/null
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

# Root needs no fusermount3, but everyone needs /dev/fuse.
rm /usr/bin/fusermount*
refused fuse3 as ann durafs mount --daemon $point
mkdir /mnt/lib
durafs mount --daemon /mnt/lib
durafs unmount /mnt/lib
mount -n -t tmpfs own /dev
mknod -m 666 /dev/null c 1 3
refused /dev/fuse durafs mount /mnt/lib
