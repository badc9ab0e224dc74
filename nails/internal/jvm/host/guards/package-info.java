/**
 * Lets the static initialisers of lasting classes run again in each call, at the moments at which a new JVM would run
 * them. The server rewrites each class as it is loaded, and puts a guard before each site: an instruction that would
 * initialise a class. Start at Guarding, which is all that other packages use. Guard is what rewritten code calls, and
 * Initialisers follows the JVM specification.
 */
package nailgun.host.guards;
