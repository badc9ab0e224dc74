package host

var CompilerOptions = compilerOptions
