export interface DemoJob {
  task: string;
  payload: object;
}

const CUSTOMERS = 100;

/** A few seconds of work, with CPU-bound and I/O jobs interleaved. */
export function planJobs(webhookUrl: string): DemoJob[] {
  return Array.from({ length: CUSTOMERS }, (_, customer) => [
    { task: "hash_password", payload: { password: `correct horse ${customer}` } },
    { task: "call_webhook", payload: { url: webhookUrl, event: "signed_up", customer } },
    { task: "compress_report", payload: { customer, lines: 20_000 } },
    { task: "call_webhook", payload: { url: webhookUrl, event: "report_ready", customer } },
  ]).flat();
}
