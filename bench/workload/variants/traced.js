import { BatchSpanProcessor, NodeTracerProvider } from "@opentelemetry/sdk-trace-node";

export { empty } from "./defined.js";

// Every span is sampled and recorded, and then dropped: an exporter's cost is not Howdah's.
const exporter = { export: (_spans, done) => done({ code: 0 }), shutdown: () => Promise.resolve() };
new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] }).register();
