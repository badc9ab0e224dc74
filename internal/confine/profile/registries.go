package profile

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"path/filepath"
	"strings"

	"nailgun/internal/confine"
	"nailgun/internal/tomlfile"
)

// The profiles here read the user's settings and never the project's, which a program inside can change. They pass
// the registry on in variables, so that install scripts cannot read the tokens which those files often have.

func (r *run) npm() error {
	if err := r.apply("project", r.dir); err != nil {
		return err
	}
	variable := func(key string) string {
		return cmp.Or(r.getenv("npm_config_"+key), r.getenv("NPM_CONFIG_"+strings.ToUpper(key)))
	}
	file, _ := tomlfile.Read(cmp.Or(variable("userconfig"), r.home(".npmrc")))
	setting := func(key string) string { return cmp.Or(variable(key), last(file, key)) }
	registries := []string{"registry"}
	confine.Settings(file, func(_, key string) bool {
		if strings.HasPrefix(key, "@") && strings.HasSuffix(key, ":registry") {
			registries = append(registries, key)
		}
		return false
	})
	for _, key := range registries {
		registry := cmp.Or(setting(key), "https://registry.npmjs.org/")
		r.add("env", "npm_config_"+key+"="+registry)
		if err := r.allowURL(registry); err != nil {
			return err
		}
	}
	r.passFile("npm_config_cafile", setting("cafile"))
	r.passFile("NODE_EXTRA_CA_CERTS", r.getenv("NODE_EXTRA_CA_CERTS"))
	r.add("env", "npm_config_update_notifier=false")
	r.add("tmp", r.home(".npm"))
	return nil
}

func (r *run) pip() error {
	if err := r.apply("project", r.dir); err != nil {
		return err
	}
	setting := func(key string) (value string) {
		for _, name := range []string{"/etc/xdg/pip/pip.conf", "/etc/pip.conf", r.home(".pip/pip.conf"), r.config("pip/pip.conf"), r.getenv("PIP_CONFIG_FILE")} {
			file, _ := tomlfile.Read(name)
			value = cmp.Or(last(file, key), last(file, strings.ReplaceAll(key, "-", "_")), value)
		}
		return cmp.Or(r.getenv(pipVariable(key)), value)
	}
	for _, key := range []string{"index-url", "extra-index-url", "trusted-host"} {
		if value := setting(key); value != "" {
			r.add("env", pipVariable(key)+"="+value)
		}
	}
	for _, index := range strings.Fields(cmp.Or(setting("index-url"), "https://pypi.org/simple") + " " + setting("extra-index-url")) {
		if err := r.allowURL(index); err != nil {
			return err
		}
		if strings.HasPrefix(index, "https://pypi.org/") {
			r.add("connect", "files.pythonhosted.org:443")
		}
	}
	r.passFile("PIP_CERT", setting("cert"))
	if venv := r.getenv("VIRTUAL_ENV"); filepath.IsAbs(venv) && !r.isWritable(venv) && !confine.Missing(venv+"/pyvenv.cfg") {
		r.add("rw", venv)
	}
	return nil
}

func pipVariable(key string) string {
	return "PIP_" + strings.ToUpper(strings.ReplaceAll(key, "-", "_"))
}

// last returns the last value that a file of settings has for a key.
func last(file []byte, key string) string {
	values := append([]string{""}, confine.Settings(file, func(_, found string) bool { return found == key })...)
	return strings.TrimSpace(values[len(values)-1])
}

// passFile grants a file that a setting names, if any, and names it in a variable.
func (r *run) passFile(variable, path string) {
	if path != "" {
		path = r.absolute(r.dir, path)
		r.add("env", variable+"="+path)
		if !r.isWritable(path) {
			r.add("ro_try", path)
		}
	}
}

// allowURL allows the host of a registry.
func (r *run) allowURL(text string) error {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return errors.New("a registry in your settings is no http or https URL\nhint: use --profile project, and name its host with --connect")
	}
	port := "443"
	if parsed.Scheme == "http" {
		port = "80"
	}
	r.add("connect", net.JoinHostPort(parsed.Hostname(), cmp.Or(parsed.Port(), port)))
	return nil
}
