# Paths under src are relative to the folder that packaging/build fills.
name: durafs
version: ${VERSION}
version_schema: none
arch: ${ARCH}
platform: linux
section: utils
priority: optional
maintainer: The durafs authors
homepage: https://github.com/durafs/durafs
license: Apache-2.0
description: |-
  Mount a digital-preservation repository as files
  durafs mounts DuraCloud, Fedora, DSpace, Bitcache and OTM Bridge repositories
  through FUSE. A saved file is stored and its checksum confirmed, a file that
  is read is verified, and what cannot be stored is kept and reported.
depends: [fuse3]
recommends: [ca-certificates]
umask: 0o022
contents:
  - {src: durafs, dst: /usr/bin/durafs, file_info: {mode: 0o755}}
  - {type: symlink, src: /usr/bin/durafs, dst: /usr/sbin/mount.durafs}
  - {type: symlink, src: /usr/bin/durafs, dst: /usr/sbin/mount.fuse.durafs}
  - {type: symlink, src: /usr/bin/durafs, dst: /usr/sbin/umount.fuse.durafs}
  - {src: durafs@.service, dst: /usr/lib/systemd/system/durafs@.service}
  - {type: config|noreplace, src: profiles.toml, dst: /etc/durafs/profiles.toml}
  - {src: man/*.1.gz, dst: /usr/share/man/man1/}
  - {src: mount.durafs.8.gz, dst: /usr/share/man/man8/mount.durafs.8.gz}
  - {src: durafs.bash, dst: /usr/share/bash-completion/completions/durafs}
  - {src: durafs.fish, dst: /usr/share/fish/vendor_completions.d/durafs.fish}
  - {src: durafs.zsh, dst: /usr/share/zsh/vendor-completions/_durafs, packager: deb}
  - {src: durafs.zsh, dst: /usr/share/zsh/site-functions/_durafs, packager: rpm}
  - {type: tree, src: doc, dst: /usr/share/doc/durafs}
