package handler

// Help is the function of any command's HELP subcommand.
func Help(c *Context, args [][]byte) {
	c.Call.Reply = c.registry.Table.Lookup(args[0]).AppendHelp(c.Call.Reply)
}
