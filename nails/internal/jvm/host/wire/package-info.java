/**
 * The host's end of its sockets to the server. The server's package warm defines the messages, in message.go.
 * Start at Link.
 */
package nailgun.host.wire;
