/**
 * Serves calls that name a class, as the stock Nailgun server does. Such a class has a main method, or is a stock nail:
 * one with a method nailMain, written for a server that lasts and runs several calls at once. Start at ClassServer.
 */
package nailgun.host.stock;
