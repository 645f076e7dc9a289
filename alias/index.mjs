export * from "howdah";
export * as default from "howdah";
