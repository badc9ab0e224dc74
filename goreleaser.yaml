# goreleaser release --snapshot --clean --config goreleaser.yaml
# Every time in the output is fixed, so that a release can be reproduced. GoReleaser
# knows neither the commit nor its time in a checkout without a remote.
version: 2
project_name: nailgun

builds:
  - env: [CGO_ENABLED=0]
    goos: [linux, darwin]
    goarch: [amd64, arm64]
    flags: [-trimpath, -buildvcs=true]
    ldflags:
      - -s -w
      - -X nailgun/internal/self.released={{ .Version }}
    mod_timestamp: "1767225600"

archives:
  - formats: [tar.gz]
    name_template: "{{ .ProjectName }}_{{ .Version }}_{{ .Os }}_{{ .Arch }}"
    builds_info: &program
      owner: root
      group: root
      mode: 0755
      mtime: &time "2026-01-01T00:00:00Z"
    files:
      - {src: install.sh, info: *program}
      - src: README.md
        info: &text
          owner: root
          group: root
          mode: 0644
          mtime: *time
      - {src: docs/*.md, info: *text}
      - {src: docs/internals/*.md, info: *text}
      - {src: docs/systemd/*, info: *text}
      - {src: "man/*.[157]", info: *text}
      - {src: applets/completions/*, dst: completions, strip_parent: true, info: *text}

nfpms:
  # Debian's "nailgun" is the stock one. The two share no file, and can be installed together.
  - package_name: nailgun-ng
    description: Runs slow-starting tools from warm processes, and confines programs to granted files
    maintainer: The nailgun maintainers
    section: devel
    formats: [deb, rpm]
    mtime: *time
    rpm:
      buildhost: reproducible
    overrides:
      deb:
        conflicts: [ng-common] # an editor, which has a /usr/bin/ng
    contents:
      - {src: nailgun, dst: /usr/bin/ng, type: symlink}
      - {src: nailgun, dst: /usr/bin/fsbroker, type: symlink}
      - {src: man/*.1, dst: /usr/share/man/man1/, file_info: &file {mode: 0644}}
      - {src: man/*.5, dst: /usr/share/man/man5/, file_info: *file}
      - {src: man/*.7, dst: /usr/share/man/man7/, file_info: *file}
      - {src: docs/*.md, dst: /usr/share/doc/nailgun-ng/, file_info: *file}
      - {src: docs/internals/*.md, dst: /usr/share/doc/nailgun-ng/internals/, file_info: *file}
      - {src: docs/systemd/*, dst: /usr/share/doc/nailgun-ng/systemd/, file_info: *file}
      - {src: applets/completions/nailgun.bash, dst: /usr/share/bash-completion/completions/nailgun, file_info: *file}
      - {src: nailgun, dst: /usr/share/bash-completion/completions/ng, type: symlink}
      - {src: nailgun, dst: /usr/share/bash-completion/completions/fsbroker, type: symlink}
      - {src: applets/completions/nailgun.fish, dst: /usr/share/fish/vendor_completions.d/nailgun.fish, file_info: *file}
      - {src: nailgun.fish, dst: /usr/share/fish/vendor_completions.d/ng.fish, type: symlink}
      - {src: nailgun.fish, dst: /usr/share/fish/vendor_completions.d/fsbroker.fish, type: symlink}
      - {src: applets/completions/nailgun.zsh, dst: /usr/share/zsh/vendor-completions/_nailgun, packager: deb, file_info: *file}
      - {src: applets/completions/nailgun.zsh, dst: /usr/share/zsh/site-functions/_nailgun, packager: rpm, file_info: *file}

checksum:
  name_template: checksums.txt

changelog:
  disable: true

release:
  disable: true
