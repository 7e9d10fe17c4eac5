package mount

import (
	"crypto/md5"
	"fmt"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

func TestPropertiesOfAnotherClientAreXattrs(t *testing.T) {
	s := rig.NewSite(t)
	s.Space.Put("scan", []byte("first"), "creator", "ann", "shelf", "B 12")
	s.Start()
	if got, want := rig.Xattrs(t, s.Path("scan")), map[string]string{"user.creator": "ann", "user.shelf": "B 12"}; !maps.Equal(got, want) {
		t.Fatalf("the xattrs are %q, want %q", got, want)
	}

	// DuraStore merges old properties into an overwrite.
	file, err := os.Create(s.Path("scan"))
	rig.Must(t, err)
	rig.Must(t, rig.Second(file.WriteString("second")))
	rig.Must(t, rig.RemoveXattr(s.Path("scan"), "user.shelf"))
	rig.Must(t, file.Close())
	rig.WriteFile(t, s.Path("scan"), "third")
	if got := s.Space.Properties("scan"); got["creator"] != "ann" || got["shelf"] != "" {
		t.Errorf("after overwrites the properties are %q", got)
	}

	s.Sh(`echo fourth > new; mv new scan`)
	if got := s.Space.Properties("scan"); got["creator"] != "" {
		t.Errorf("a file that took its place has the properties %q", got)
	}
}

func TestAnyXattrSurvives(t *testing.T) {
	s := rig.MountedSite(t)
	want := map[string]string{
		"user.plain": "plain value", "user.Mixed Case": " blanks ", "user.mixed case": "", "user.名前": "値",
		"user.binary": "\x00\xff\r\n", "user.etag": "reserved", "user.star*": "UTF-8''%zz", "user.mime_type": "text/x-notes",
	}
	rig.WriteFile(t, s.Path("file"), "content")
	for name, value := range want {
		rig.Must(t, rig.SetXattr(s.Path("file"), name, value))
	}
	s.Sh(`cp -a file copy`)
	s.RemountCold()
	for _, name := range []string{"file", "copy"} {
		if got := rig.Xattrs(t, s.Path(name)); !maps.Equal(got, want) {
			t.Errorf("%s has the xattrs %q, want %q", name, got, want)
		}
		if got := s.Space.Properties(name); got["plain"] != "plain value" || got["content-type"] != "text/x-notes" {
			t.Errorf("other clients see %q on %s", got, name)
		}
	}
}

func TestXattrErrors(t *testing.T) {
	s := rig.MountedSite(t)
	file := s.Path("file")
	rig.WriteFile(t, file, "content")
	rig.Must(t, rig.SetXattr(file, "user.first", strings.Repeat("x", 1000)))
	s.Proxy.Reset()

	rig.WantErrno(t, rig.SetXattr(file, "user.second", strings.Repeat("x", 1100)), syscall.E2BIG)
	rig.WantErrno(t, unix.Setxattr(file, "user.first", nil, unix.XATTR_CREATE), syscall.EEXIST)
	rig.WantErrno(t, unix.Setxattr(file, "user.absent", nil, unix.XATTR_REPLACE), syscall.ENODATA)
	rig.WantErrno(t, rig.RemoveXattr(file, "user.absent"), syscall.ENODATA)
	rig.WantErrno(t, rig.Second(unix.Getxattr(file, "user.first", make([]byte, 10))), syscall.ERANGE)
	rig.WantErrno(t, rig.SetXattr(file, "trusted.name", "value"), syscall.ENOTSUP, syscall.EPERM)
	rig.WantErrno(t, rig.SetXattr(file, "user.durafs.md5", "0"), syscall.EPERM)
	s.WantRequests(faultproxy.Writes, 0, 0)
	if got := rig.Xattrs(t, file); len(got) != 1 {
		t.Errorf("the xattrs are %q", got)
	}
}

func TestFactsAreReadableAndNotListed(t *testing.T) {
	s := rig.MountedSite(t)
	s.Sh(`printf content > 'a b'; chmod 600 'a b'; touch -d 2001-01-01 'a b'`)
	file := s.Path("a b")
	rig.WantXattr(t, file, "user.durafs.md5", fmt.Sprintf("%x", md5.Sum([]byte("content"))))
	rig.WantXattr(t, file, "user.durafs.url", s.Proxy.URL+"/a%20b")
	rig.WantXattr(t, file, "user.durafs.state", "stored")
	if listed := rig.Xattrs(t, file); len(listed) != 0 {
		t.Errorf("listed: %q", listed)
	}
}

func TestStatFieldsReachAnotherMachine(t *testing.T) {
	s := rig.MountedSite(t)
	const describe = `stat -c '%n %F %a %u:%g %s %y' file link`
	want := s.Sh(`
		echo content > file; ln -s file link; chown -h 1234:5678 file link; chmod 2750 file
		touch -h -d '1999-12-31 23:59:59.999999999' file link; ` + describe)
	if got := rig.Mounted(t, s.Space.Config).Sh(describe); got != want || !strings.Contains(got, "2750 1234:5678 8 1999-12-31 23:59:59.999999999") {
		t.Errorf("another machine sees\n%swant\n%s", got, want)
	}
	s.WantRequests(rig.Uploads, 2, 2)
}

func TestDefaultOwnerAndMode(t *testing.T) {
	s := rig.NewSite(t, "--uid", "1234", "--gid", "5678", "--umask", "027")
	s.Space.Put("box/file", []byte("content"))
	s.Start()
	if got, want := s.Sh(`stat -c '%a %u:%g' box box/file`), "750 1234:5678\n640 1234:5678\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
