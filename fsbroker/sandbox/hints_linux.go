package sandbox

import "nailgun/fsbroker/internal/broker"

// Mounted tells whether Run has used mounts. The kernel does not tell what it refuses, so Missing then knows little.
func (s *Sandbox) Mounted() bool { return s.mounted.Load() }

// Missing returns, latest first, a few grants that would have let refused calls succeed.
func (s *Sandbox) Missing() (grants []broker.Grant) { return s.adviser.Missing() }

// Withheld returns the latest grant that would have let a refused call succeed, but that Missing does not advise.
func (s *Sandbox) Withheld() (grant broker.Grant, ok bool) { return s.adviser.Withheld() }

// Discarded returns the grants that would keep what the program has left in its private cache. It must be called before Close.
func (s *Sandbox) Discarded() (grants []broker.Grant) { return s.adviser.Discarded() }

// MissingNetwork tells which of Loopback and Net would have let refused calls on sockets succeed.
func (s *Sandbox) MissingNetwork() (loopback, net bool) { return s.network.Missing() }

// MissingHosts returns, as HOST:PORT or as a bare name, what Connect lacked for the connections that were refused.
func (s *Sandbox) MissingHosts() []string { return s.network.Hosts() }

// ForgetRefusals has Missing and MissingNetwork tell only of what is refused from now on.
func (s *Sandbox) ForgetRefusals() {
	s.adviser.Forget()
	s.network.Forget()
}

// PassedOver returns the program that Run's command stands for outside, if that was not granted and Run has found another.
func (s *Sandbox) PassedOver(command string) (outside, inside string) {
	if outside, differs := s.policy.PassedOver(command, s.found); differs {
		return outside, s.found
	}
	return "", ""
}
