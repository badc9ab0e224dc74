package applets

const fsbrokerSummary = "Give a program only the files that it needs."

// fsbrokerCLI is the grammar of fsbroker, and of nailgun fsbroker.
type fsbrokerCLI struct{}
