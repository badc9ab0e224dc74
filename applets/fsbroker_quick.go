package applets

import "strings"

// parseRunQuickly reads the usual arguments of "fsbroker run", since building kong's model would take
// a tenth of a confined program's start. It returns nil for all others, which kong then reads or refuses.
func parseRunQuickly(args []string) *brokerRunCmd {
	c := &brokerRunCmd{}
	for ; len(args) > 1; args = args[1:] {
		switch args[0] {
		case "--":
			c.Command = args
			return c
		case "--no-hint":
			c.NoHint = true
		case "--loopback":
			c.Loopback = true
		case "--net":
			c.Net = true
		case "--ro", "--rw", "--engine":
			flag, value := args[0], args[1]
			switch args = args[1:]; {
			case value == "" || strings.HasPrefix(value, "-"):
				return nil
			case flag == "--ro":
				c.Grants.Ro = append(c.Grants.Ro, value)
			case flag == "--rw":
				c.Grants.Rw = append(c.Grants.Rw, value)
			default:
				c.Engine = value
			}
		default:
			return nil
		}
	}
	return nil
}
