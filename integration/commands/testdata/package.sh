: "${own_machine:?run this through go test}"

# $1 is the URL of a space, $2 its user and $3 the password.
dpkg --no-triggers --path-include '*' --install /run/in/durafs_*.deb
says "durafs version 0.0.1" durafs --version
refused "not a dynamic executable" ldd /usr/bin/durafs
zgrep -q 'cache-size' /usr/share/man/man1/durafs-mount.1.gz
test -s /usr/share/man/man8/mount.durafs.8.gz -a -s /usr/share/doc/durafs/LICENSE
grep -q __start_durafs /usr/share/bash-completion/completions/durafs

mkdir /mnt/lib
echo "$3" >/etc/durafs/lib.password
printf '[lib]\nurl = "%s"\nuser = "%s"\npassword-file = "lib.password"\n' "$1" "$2" >>/etc/durafs/profiles.toml

# umount returns once the repository has what was written.
echo 'lib /mnt/lib durafs _netdev,nofail,x-systemd.automount,write_back 0 0' >/etc/fstab
mount -a
mount -a
[[ $(findmnt -n /mnt/lib | wc -l) == 1 ]]
echo from fstab >/mnt/lib/note
umount /mnt/lib
says "Nothing is kept" durafs recover

mount -t durafs "$1" /mnt/lib -o "ro,allow_other,uid=bob,username=$2,password_file=/etc/durafs/lib.password"
says "from fstab" as bob cat /mnt/lib/note
refused "read-only" touch /mnt/lib/other
umount /mnt/lib
refused 'did you mean "allow_other"' mount -t durafs lib /mnt/lib -o alow_other

# An ordinary user mounts her line of fstab.
as ann mkdir /home/ann/mnt
echo 'none /home/ann/mnt durafs user,noauto 0 0' >>/etc/fstab
as ann mount /home/ann/mnt
says archive as ann ls /home/ann/mnt
as ann durafs unmount /home/ann/mnt

# The unit's own command, as systemd would run it.
command=$(sed -n 's/^ExecStart=//p' /usr/lib/systemd/system/durafs@.service)
MOUNTPOINT=/mnt/lib bash -c "exec ${command//%i/lib}" &
until mountpoint -q /mnt/lib; do
  kill -0 $!
  sleep 0.05
done
says "from fstab" cat /mnt/lib/note
kill $!
wait $!

dpkg --no-triggers --purge durafs
test ! -e /usr/bin/durafs -a ! -L /usr/sbin/mount.durafs
