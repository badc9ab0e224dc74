package applets

import "strings"

// parseRunQuickly reads the usual arguments of "fsbroker run", since building kong's model would take
// a tenth of a confined program's start. It returns nil for all others, which kong then reads or refuses.
func parseRunQuickly(args []string) *brokerRunCmd {
	c := &brokerRunCmd{}
	switches := map[string]*bool{
		"--no-hint": &c.NoHint, "--loopback": &c.Loopback, "--net": &c.Net, "--clean-env": &c.CleanEnv, "--show": &c.Show,
		"--literal": &c.Grants.Literal, "--project": &c.Grants.Project,
	}
	lists := map[string]*[]string{
		"--ro": &c.Grants.Ro, "--rw": &c.Grants.Rw, "--ro-try": &c.Grants.RoTry, "--rw-try": &c.Grants.RwTry,
		"--create": &c.Grants.Create, "--hide": &c.Grants.Hide, "--tmp": &c.Tmp, "--protect": &c.Protect,
		"--profile": &c.Profile, "--connect": &c.Connect, "--publish": &c.Publish, "--env": &c.Env,
	}
	for ; len(args) > 1; args = args[1:] {
		if args[0] == "--" {
			c.Command = args
			return c
		}
		if on := switches[args[0]]; on != nil {
			*on = true
			continue
		}
		flag, value, joined := strings.Cut(args[0], "=")
		if !joined {
			args = args[1:]
			value = args[0]
		}
		switch list := lists[flag]; {
		case value == "" || strings.HasPrefix(value, "-"):
			return nil
		case list != nil:
			*list = append(*list, value)
		case flag == "--engine":
			c.Engine = value
		default:
			return nil
		}
	}
	return nil
}
