/** A package's exports, or nothing. The name is a parameter, so that bundlers do not look for one that is absent. */
export async function importOptional(packageName: string): Promise<unknown> {
  try {
    return await import(/* webpackIgnore: true */ packageName);
  } catch {
    return undefined;
  }
}
