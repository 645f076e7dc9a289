/**
 * Imports by a name that the compiler does not follow, so that the project type-checks without the
 * peers installed. The caller states the part of the API that it uses.
 */
export async function importLibrary<Api>(specifier: string): Promise<Api> {
  return (await import(specifier)) as Api;
}
