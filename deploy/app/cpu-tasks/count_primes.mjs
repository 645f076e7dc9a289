/** Stands for a task that keeps a core busy. */
export default function countPrimes({ below = 5_000_000 }, { logger }) {
  let count = 0;
  for (let candidate = 2; candidate < below; candidate++) if (isPrime(candidate)) count++;
  logger.info(`There are ${count} primes below ${below}`);
}

function isPrime(number) {
  for (let divisor = 2; divisor * divisor <= number; divisor++) {
    if (number % divisor === 0) return false;
  }
  return true;
}
