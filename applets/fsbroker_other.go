//go:build !linux

package applets

import "nailgun/fsbroker"

func (*brokerRunCmd) Run() error      { return fsbroker.ErrNeedsLinux }
func (*brokerServeCmd) Run() error    { return fsbroker.ErrNeedsLinux }
func (*brokerLsCmd) Run() error       { return fsbroker.ErrNeedsLinux }
func (*brokerStatCmd) Run() error     { return fsbroker.ErrNeedsLinux }
func (*brokerCatCmd) Run() error      { return fsbroker.ErrNeedsLinux }
func (*brokerPutCmd) Run() error      { return fsbroker.ErrNeedsLinux }
func (*brokerMkdirCmd) Run() error    { return fsbroker.ErrNeedsLinux }
func (*brokerMvCmd) Run() error       { return fsbroker.ErrNeedsLinux }
func (*brokerLnCmd) Run() error       { return fsbroker.ErrNeedsLinux }
func (*brokerRmCmd) Run() error       { return fsbroker.ErrNeedsLinux }
func (*brokerReadlinkCmd) Run() error { return fsbroker.ErrNeedsLinux }
func (*brokerExecCmd) Run() error     { return fsbroker.ErrNeedsLinux }
