package command

// ErrOOM refuses a command with the flag DenyOOM.
const ErrOOM = "OOM command not allowed when used memory > 'maxmemory'."
