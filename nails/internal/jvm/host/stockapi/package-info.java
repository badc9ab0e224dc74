/**
 * The classes that nails written for the stock Nailgun server are compiled against. The build makes a second copy
 * under the package's older name. Where stock releases differ in a method, every form is here.
 */
package com.facebook.nailgun;
