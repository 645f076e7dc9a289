import ts from "typescript";

export interface ModulesDescription {
  /** Each module's exported names. */
  exports: string[][];
  /** Theirs, and those of every type of ours that they lead to, without comments. */
  declarations: string[];
}

/** Describes declaration files as their users see them. */
export function describeModules(files: string[]): ModulesDescription {
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const texts = new Map<ts.Node, string>();

  function follow(symbol: ts.Symbol | undefined): void {
    const isAlias = symbol && symbol.flags & ts.SymbolFlags.Alias;
    const target = isAlias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target?.declarations ?? []) {
      const source = declaration.getSourceFile();
      const isOurs = !source.fileName.includes("/node_modules/");
      if (!isOurs || texts.has(declaration) || !isDescribable(declaration)) continue;
      const text = printer.printNode(ts.EmitHint.Unspecified, declaration, source);
      texts.set(declaration, text.replace(/^(export |declare )+/, ""));
      visit(declaration);
    }
  }
  function visit(node: ts.Node): void {
    if (ts.isIdentifier(node)) follow(checker.getSymbolAtLocation(node));
    ts.forEachChild(node, visit);
  }

  const exports = files.map((file) => {
    const source = program.getSourceFile(file);
    const module = source && checker.getSymbolAtLocation(source);
    if (module === undefined) throw new Error(`${file} is missing: run npm run build`);
    const symbols = checker.getExportsOfModule(module);
    symbols.forEach(follow);
    return symbols.map(({ name }) => name).sort();
  });
  return { exports, declarations: [...texts.values()].sort() };
}

function isDescribable(node: ts.Node): boolean {
  return [
    ts.isClassDeclaration,
    ts.isFunctionDeclaration,
    ts.isInterfaceDeclaration,
    ts.isTypeAliasDeclaration,
    ts.isVariableDeclaration,
  ].some((isKind) => isKind(node));
}
