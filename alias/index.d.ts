export * from "howdah";
