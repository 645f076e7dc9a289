export function compute(rounds: number): void;
