/** For a message that may quote the command line, where a slip can put a connection string anywhere. */
export function withoutSecrets(message: string): string {
  return message
    .replace(/(unknown option '(?:--[\w-]*|-\w))[^\n]*'/, "$1'")
    .replace(/(:\/\/[^\s:/@]*:)\S*@/g, "$1…@")
    .replace(/((?:password|token)=)[^\s&"']+/gi, "$1…");
}
