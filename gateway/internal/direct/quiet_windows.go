package direct

import "net"

// The gateway does not run on Windows, and the commands that do make too few requests to miss a connection.
func isQuiet(net.Conn) bool { return false }
