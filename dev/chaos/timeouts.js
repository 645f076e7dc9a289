// Plain JavaScript, as the nodes load it too: their tasks and the checker go by the same figures.
export const TIMEOUTS = { hang_obeying: 300, hang_ignoring: 300, hang_in_query: 300 };
