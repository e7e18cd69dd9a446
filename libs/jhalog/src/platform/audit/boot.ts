import cluster from 'node:cluster';
import { subscribe } from 'node:diagnostics_channel';
import Module from 'node:module';
import { Server } from 'node:net';
import { ServiceUnavailableException } from '@nestjs/common';
import { type ModulesContainer, NestApplication, NestFactory } from '@nestjs/core';
import { AuditError, NO_MODULE, requireInternal } from '../../audit/audit-error.js';
import { RUNTIME_HANDLE, type RuntimeHandle } from '../../runtime-handle.js';
import { hasMethod, read } from '../../utils/safe-read.js';
import { type NestApplicationInternals, runtimeHandleOf } from './application.js';
import { type BackgroundHandler, backgroundHandlersOf } from './background-handlers.js';
import { BackgroundHold } from './background-hold.js';
import { type AnyMethod, replaceMethod } from './replace-method.js';
import { attachToRouteCalls, takeOverOtherRequests } from './route-calls.js';

/** What the command hears of the entry file's boot. */
export interface BootListener {
  /** No backend has started yet. */
  onRuntime(handle: RuntimeHandle): void;
  /** The routes are in place. The boot goes on when the promise resolves. */
  onInitialised(app: NestApplicationInternals, tasks: BackgroundHandler[]): Promise<void>;
  onListening(): void;
  /** Ends the process. */
  onFailure(error: unknown): never;
}

const OTHER_NEST =
  'The application was not made by the NestFactory of the @nestjs/core that the audit has loaded. ' +
  "Run the command from the application's own project, and do not bundle @nestjs/core into the entry file.";

function refuseRequest(): never {
  throw new ServiceUnavailableException('No handler runs during the audit of nestjs-jhalog.');
}

/** Whatever port, host or socket path a server asks for, it gets a free port on loopback. */
function listenOnLoopback(): void {
  replaceMethod(
    Server.prototype,
    'listen',
    (listen) =>
      function (...args) {
        return listen.call(this, 0, '127.0.0.1', ...args.filter((arg) => typeof arg === 'function'));
      },
  );
}

function withoutTransport(microservice: unknown): unknown {
  // The factory returns a Proxy that ignores writes, but lets this definition through.
  Object.defineProperty(microservice, 'listen', {
    value: async () => undefined,
    configurable: true,
    writable: true,
  });
  return microservice;
}

/** Runs the entry file as `node entryFile` would, in a process where none of its handlers can run. */
export function bootEntryFile(entryFile: string, listener: BootListener): void {
  const hold = new BackgroundHold();
  const created = new WeakSet<ModulesContainer>();
  let hasRuntime = false;
  const tasks: BackgroundHandler[] = [];
  const applications = new WeakSet<object>();
  const orFail = async (work: () => unknown): Promise<unknown> => {
    try {
      return await work();
    } catch (error) {
      return listener.onFailure(error);
    }
  };
  const around = (owner: object, name: string, wrap: (original: AnyMethod) => AnyMethod): void => {
    requireInternal(hasMethod(owner, name), `Nest's ${owner.constructor.name}.${name}`);
    replaceMethod(owner, name, wrap);
  };

  listenOnLoopback();
  takeOverOtherRequests({ onGuards: refuseRequest, onInterceptors: refuseRequest });
  replaceMethod(
    cluster,
    'fork',
    () => () =>
      listener.onFailure(
        new AuditError('The entry file starts a cluster. Give the file that a worker runs.'),
      ),
  );
  subscribe(RUNTIME_HANDLE, (message) => {
    const handle = message as RuntimeHandle;
    if (!created.has(handle.modules)) listener.onFailure(new AuditError(OTHER_NEST));
    hasRuntime = true;
    listener.onRuntime(handle);
  });

  // Each way to create an application builds its providers here, and runs its start-up hooks afterwards.
  around(
    NestFactory,
    'initialize',
    (initialize) =>
      (...args) =>
        orFail(async () => {
          const modules = (args[1] as NestApplicationInternals['container']).getModules();
          created.add(modules);
          hold.holdOwnWorkers(entryFile);
          // Otherwise Nest ends the process, and with its logger off nobody learns why.
          Reflect.set(NestFactory, 'abortOnError', false);
          await initialize.apply(NestFactory, args);
          if (runtimeHandleOf(modules)) tasks.push(...backgroundHandlersOf(modules));
          hold.beforeInit(modules);
        }),
  );
  around(
    NestFactory,
    'createMicroservice',
    (create) =>
      async (...args) =>
        withoutTransport(await create.apply(NestFactory, args)),
  );

  const { prototype } = NestApplication;
  around(
    prototype,
    'connectMicroservice',
    (connect) =>
      function (...args) {
        return withoutTransport(connect.apply(this, args));
      },
  );
  around(
    prototype,
    'init',
    (init) =>
      function () {
        const app = this as NestApplicationInternals;
        if (applications.has(app)) return init.call(app);
        applications.add(app);
        return orFail(async () => {
          if (!hasRuntime) throw new AuditError(NO_MODULE);
          await attachToRouteCalls(app);
          const result = await init.call(app);
          // A second application, such as one for metrics, may do without the module.
          if (runtimeHandleOf(app.container.getModules())) await listener.onInitialised(app, tasks);
          return result;
        });
      },
  );
  around(
    prototype,
    'listen',
    (listen) =>
      function (...args) {
        const callbacks = args.filter((arg) => typeof arg === 'function');
        return orFail(async () => {
          const server = await listen.call(this, 0, '127.0.0.1', ...callbacks);
          listener.onListening();
          return server;
        });
      },
  );

  // Unlike `import()`, this makes `require.main === module` true in the entry file.
  requireInternal(read(Module, 'runMain'), "Node's Module.runMain");
  process.argv.splice(1, Infinity, entryFile);
  Module.runMain();
}
