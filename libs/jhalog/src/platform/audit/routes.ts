import { RequestMethod, VersioningType } from '@nestjs/common';
import { requireInternal } from '../../audit/audit-error.js';
import { hasMethod, read } from '../../utils/safe-read.js';
import type { NestApplicationInternals } from './application.js';

const FASTIFY_CONSTRAINTS_KEY = '__fastify_route_constraints__';
/** An id that no record is likely to have, for guards that load one. */
const PARAMETER = '987654321';

/** A route of a controller. */
export interface Route {
  /** Such as `POST /orders/:id`. */
  readonly name: string;
  /** `ALL` for `@All()`. */
  readonly method: string;
  readonly template: string;
  /** The template as the platform has it. */
  readonly platformTemplate: string;
  readonly controller: object;
  readonly methodName: string;
  readonly handler: object;
  /** What selects the route besides its path: its host and its version. */
  readonly headers: Record<string, string>;
  /** Why no request can be made for it. */
  readonly obstacle: string | undefined;
}

interface Definition {
  readonly path: string[];
  readonly requestMethod: RequestMethod;
  readonly targetCallback: object;
  readonly methodName: string;
}

interface PathMetadata {
  readonly methodVersion?: unknown;
  readonly controllerVersion?: unknown;
  readonly versioningOptions?: { type: VersioningType; header?: string; key?: string };
}

/** A path that the template matches. */
export function pathFor(template: string, parameter = PARAMETER): string {
  return template
    .replace(/[{}?]/g, '')
    .replace(/:\w+(?:\((?:[^()]|\([^()]*\))*\))?|\(\.\*\)|\*\w*/g, () => parameter)
    .replace(/[^\x21-\x7e]+/g, encodeURIComponent);
}

function selectorsOf(
  host: unknown,
  { methodVersion, controllerVersion, versioningOptions: versioning }: PathMetadata,
  handler: object,
): Pick<Route, 'headers' | 'obstacle'> {
  const headers: Record<string, string> = {};
  let obstacle: string | undefined;
  const hostName = [host].flat().find((name) => typeof name === 'string');
  if (hostName) headers['host'] = pathFor(hostName, 'audit');
  else if (host) obstacle = 'Its host is a RegExp, for which the audit cannot make up a name.';

  const versions = [methodVersion || controllerVersion].flat();
  const version = versions.find((candidate) => typeof candidate === 'string');
  if (version && versioning?.type === VersioningType.HEADER)
    headers[versioning.header!.toLowerCase()] = version;
  if (version && versioning?.type === VersioningType.MEDIA_TYPE)
    headers['accept'] = `application/json;${versioning.key}${version}`;
  if (version && versioning?.type === VersioningType.CUSTOM)
    obstacle = 'Its version comes from a custom extractor, for which the audit cannot make up a request.';
  if (Reflect.hasMetadata(FASTIFY_CONSTRAINTS_KEY, handler))
    obstacle = 'It has @RouteConstraints(), for which the audit cannot make up a request.';
  return { headers, obstacle };
}

/** Runs Nest's own route resolver once more, with a last step that lists each route in place of registering it. */
export function routesOf(app: NestApplicationInternals): Route[] {
  const explorer = read(app.routesResolver, 'routerExplorer') as object;
  const paths = read(explorer, 'routePathFactory') as { create(metadata: object, method: number): string[] };
  requireInternal(
    hasMethod(app.routesResolver, 'resolve') &&
      hasMethod(explorer, 'applyCallbackToRouter') &&
      hasMethod(paths, 'create'),
    "Nest's RouterExplorer",
  );
  const adapter = app.getHttpAdapter();
  const routes: Route[] = [];

  function list(
    _router: unknown,
    { path, requestMethod, targetCallback, methodName }: Definition,
    { instance }: { instance: object },
    _moduleKey: string,
    metadata: PathMetadata,
    host: unknown,
  ): void {
    const method = RequestMethod[requestMethod];
    for (const template of path.flatMap((methodPath) =>
      paths.create({ ...metadata, methodPath }, requestMethod),
    ))
      routes.push({
        name: `${method} ${template}`,
        method,
        template,
        platformTemplate: adapter.normalizePath?.(template) ?? template,
        controller: instance,
        methodName,
        handler: targetCallback,
        ...selectorsOf(host, metadata, targetCallback),
      });
  }

  const resolver = Object.create(app.routesResolver, {
    logger: { value: { log: () => undefined } },
    routerExplorer: { value: Object.create(explorer, { applyCallbackToRouter: { value: list } }) },
  }) as { resolve(router: object, prefix: string): void };
  resolver.resolve({}, app.config.getGlobalPrefix().replace(/^(?=[^/])/, '/'));
  return routes;
}
