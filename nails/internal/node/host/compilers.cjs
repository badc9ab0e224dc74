// Stands in for each of the functions with which Node has V8 compile a text, and gives out prepared code where it can.
"use strict";

const vm = require("node:vm");
const { builtinParameters, hookBuiltins } = require("./builtins.cjs");
const { Store } = require("./code.cjs");
const { Debugger, frameOf } = require("./internals.cjs");
const { need } = require("./missing.cjs");
const { longFunction, peek } = require("./native.cjs");
const { withoutOwnFrames } = require("./traces.cjs");

/** @import { Frame, Internals } from "./internals.cjs" */
/** @import { Profile } from "./profile.cjs" */

const commonJSParameters = ["exports", "require", "module", "__filename", "__dirname"];

/** A shorter text that a program compiles itself is not worth keeping. Most are expressions that it has made up. */
const shortestOwnText = 500;

/** Before release 12, V8 forgets who is to carry out the import() in code that comes from a cache. */
const cacheLosesImporter = parseInt(process.versions.v8) < 12;

const createFunctionCache = longFunction("_ZN2v814ScriptCompiler26CreateCodeCacheForFunctionENS_5LocalINS_8FunctionEEE");

/**
 * Returns the code cache of a function that was compiled from a text of its own. The process is about to end, so V8's copy stays.
 * @param {Function} compiled
 */
function cacheOfFunction(compiled) {
  const cachedData = peek(createFunctionCache(compiled), 12); // struct { const uint8_t *data; int length; }
  return peek(Number(cachedData.readBigUInt64LE()), cachedData.readInt32LE(8));
}

/**
 * Returns a copy of an array of the program's context, without calling any of its methods.
 * @param {any[]} array
 * @returns {any[]}
 */
function ownArray(array) {
  return Reflect.apply(Array.of, Array, array);
}

class Compilers {
  #internals;
  #symbols;
  #importerKey;
  /** @type {Map<unknown, {seen: unknown, meant: symbol}>} By the name of each module whose cache has given it the wrong importer. */
  #adopted = new Map();
  /** @type {(compile: (...args: any[]) => any) => any} */
  #standIn;
  #isUsable = true;
  #Connection;
  /** @type {any} */
  #importCallback;
  store;

  /**
   * @param {Internals} internals
   * @param {Profile} profile
   */
  constructor(internals, profile) {
    this.#internals = internals;
    const symbols = internals.binding("symbols");
    this.#symbols = {
      commonJS: need(symbols, "vm_dynamic_import_default_internal"),
      module: need(symbols, "source_text_module_default_hdo"),
      none: need(symbols, "vm_dynamic_import_missing_flag"),
    };
    const { privateSymbols } = internals.binding("util");
    this.#importerKey = need(privateSymbols, "host_defined_option_symbol");
    const errorKeys = { arrow: need(privateSymbols, "arrow_message_private_symbol"), decorated: need(privateSymbols, "decorated_private_symbol") };
    this.#standIn = (compile) => withoutOwnFrames(errorKeys, compile);
    const compileFunction = need(internals.binding("contextify"), "compileFunction");
    const ModuleWrap = need(internals.binding("module_wrap"), "ModuleWrap");
    // This changes with V8's flags, which a program can set.
    const versionTag = need(internals.binding("v8"), "cachedDataVersionTag");
    const firstTag = versionTag();
    this.#Connection = need(internals.binding("inspector"), "Connection");

    this.store = new Store(profile, {
      commonjs: (filename, { source, cache }) => {
        const result = compileFunction(source, filename, 0, 0, cache, false, undefined, [], commonJSParameters, this.#symbols.commonJS);
        return result.cachedDataRejected ? undefined : result;
      },
      builtin: (filename, { source, cache }) => {
        const result = compileFunction(source, filename, 0, 0, cache, false, undefined, [], builtinParameters, this.#symbols.none);
        return result.cachedDataRejected ? undefined : result.function;
      },
      module: (url, { source, cache }) => {
        try {
          return new ModuleWrap(url, undefined, source, 0, 0, cache);
        } catch {
          return undefined;
        }
      },
      // The rest is compiled for a context that the program has yet to make.
      script: (_, { cache }) => cache,
      function: (_, { cache }) => cache,
    }, () => {
      if (versionTag() !== firstTag) {
        this.#giveUp();
      }
      return this.#isUsable;
    });
  }

  /** Leaves all that follows to V8. That has a cache of its own with all that was prepared, which a debugger's start empties. */
  #giveUp() {
    if (this.#isUsable) {
      this.#isUsable = false;
      new Debugger(this.#Connection).close();
    }
  }

  /**
   * Puts the stand-ins in place for the CommonJS loader, one of whose frames is on the stack.
   * @param {Debugger} debug
   * @param {Frame[]} frames
   */
  hookCommonJS(debug, frames) {
    debug.replace(frameOf(frames, "Module._compile"), "compileFunctionForCJSLoader", (compile) => this.#standIn(this.#commonJS(compile)));
  }

  /**
   * Puts the other stand-ins in place.
   * @param {Debugger} debug
   */
  hookOthers(debug) {
    const { require, binding } = this.#internals;
    debug.pauseIn(need(require("internal/modules/esm/utils"), "getDefaultConditions"), ([frame]) => {
      debug.replace(frame, "ModuleWrap", (ModuleWrap) => new Proxy(ModuleWrap, { construct: this.#standIn((_, args) => this.#module(ModuleWrap, ownArray(args))) }));
      this.#importCallback = debug.read(frame, "importModuleDynamicallyCallback");
    });
    need(binding("module_wrap"), "setImportModuleDynamicallyCallback");
    debug.pauseIn(need(require("internal/vm"), "getHostDefinedOptionId"), ([frame]) => {
      debug.replace(frame, "compileFunction", (compile) => this.#standIn((...args) => this.#function(compile, args)));
    });
    hookBuiltins(this.#internals, debug, this.store, cacheOfFunction);
    const construct = this.#standIn((Script, args, target) => this.#script(Script, ownArray(args), target));
    Object.setPrototypeOf(vm.Script, new Proxy(Object.getPrototypeOf(vm.Script), { construct }));

    // Code that was compiled ahead lacks the counters for a measurement of coverage.
    binding("inspector").Connection = new Proxy(this.#Connection, {
      construct: (Connection, args) => {
        this.#giveUp();
        return Reflect.construct(Connection, args);
      },
    });
  }

  /** @param {(source: string, filename: string, ...rest: unknown[]) => any} compile */
  #commonJS(compile) {
    return (/** @type {string} */ source, /** @type {string} */ filename, /** @type {unknown[]} */ ...rest) => {
      const name = Store.nameOf(["commonjs", filename], source);
      const prepared = this.store.take(name, source);
      const result = prepared ?? compile(source, filename, ...rest);
      if (prepared && cacheLosesImporter) {
        this.#adopt(filename, undefined, this.#symbols.commonJS);
      }
      if (result.function) {
        this.store.learn(name, source, prepared !== undefined, () => cacheOfFunction(result.function));
      }
      return result;
    };
  }

  /**
   * @param {new (...args: any[]) => any} ModuleWrap
   * @param {any[]} args
   */
  #module(ModuleWrap, args) {
    const [url, , source, , , importer] = args;
    if (importer !== this.#symbols.module) {
      return new ModuleWrap(...args);
    }
    const name = Store.nameOf(["module", url], source);
    const prepared = this.store.take(name, source);
    if (prepared) {
      // Node takes either a cache or an importer. This one is for import.meta.
      this.#adopt(url, cacheLosesImporter ? undefined : prepared[this.#importerKey], importer);
      prepared[this.#importerKey] = importer;
      return prepared;
    }
    const wrap = new ModuleWrap(...args);
    // A module that has run gives no cache. But a second one of the same text shares its functions.
    this.store.learn(name, source, false, () => new ModuleWrap(...args).createCachedData());
    return wrap;
  }

  /**
   * Has the import() in a module from a cache carried out by the loader that the module would have had without the cache.
   * @param {string} name
   * @param {unknown} seen what V8 gives as the module's importer
   * @param {symbol} meant
   */
  #adopt(name, seen, meant) {
    if (this.#adopted.size === 0) {
      const callback = this.#importCallback;
      this.#internals.binding("module_wrap").setImportModuleDynamicallyCallback((/** @type {unknown} */ importer, /** @type {unknown[]} */ ...rest) => {
        const adopted = this.#adopted.get(rest.at(-1)); // That is the name of the module that imports.
        return callback(adopted && adopted.seen === importer ? adopted.meant : importer, ...rest);
      });
    }
    this.#adopted.set(name, { seen, meant });
  }

  /**
   * Reports whether the host may bring a cache for a text that the program compiles through the module vm.
   * @param {any[]} args those that both of Node's functions begin with
   * @param {symbol} importer
   */
  #mayCache([source, , , , cache, wantsCache], importer) {
    const needsImporter = cacheLosesImporter && (importer !== this.#symbols.none || /\bimport\s*[(/]/.test(source));
    return source.length >= shortestOwnText && cache === undefined && !wantsCache && !needsImporter;
  }

  /**
   * @param {any} Script
   * @param {any[]} args
   * @param {Function} target
   */
  #script(Script, args, target) {
    const [source, filename, line, column, , , , importer] = args;
    if (!this.#mayCache(args, importer)) {
      return Reflect.construct(Script, args, target);
    }
    const name = Store.nameOf(["script", filename, line, column], source);
    const cache = this.store.take(name, source);
    const script = Reflect.construct(Script, args.with(4, cache), target);
    this.store.learn(name, source, script.cachedDataRejected === false, () => Script.prototype.createCachedData.call(script));
    delete script.cachedDataRejected;
    return script;
  }

  /**
   * @param {(...args: any[]) => any} compile
   * @param {any[]} args
   */
  #function(compile, args) {
    const [source, filename, line, column, , , , extensions, parameters, importer] = args;
    if (!this.#mayCache(args, importer) || extensions?.length > 0) {
      return compile(...args);
    }
    const name = Store.nameOf(["function", filename, line, column, ownArray(parameters ?? [])], source);
    const cache = this.store.take(name, source);
    const result = compile(...args.with(4, cache));
    const compiled = result.function;
    this.store.learn(name, source, result.cachedDataRejected === false, () => cacheOfFunction(compiled));
    result.cachedDataRejected = undefined;
    return result;
  }
}

module.exports = { Compilers };
