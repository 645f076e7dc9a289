// `new Date` finds a date in almost any text: 3 April in "04.03.2027", 2 March in "2027-02-30", and 2001 in "10".

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const MONTH = `(?<month>${MONTHS.join("|")})[a-z]*\\.?`;
const WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?";

const CLEAR_FORMS = [
  "(?<year>\\d{4}|[+-]\\d{6})[-/.](?<month>\\d\\d?)[-/.](?<day>\\d\\d?)",
  `${WEEKDAY}(?<day>\\d\\d?)\\.?[ -]+${MONTH}[ ,-]+(?<year>\\d{4})`,
  `${WEEKDAY}${MONTH} +(?<day>\\d\\d?)[ ,]+(?:[\\d:]{8} +(?:[a-z]+ +)?)?(?<year>\\d{4})`,
  // Month first, where the other order would give no date or the same one.
  "(?<month>\\d\\d?)[-/.](?<day>1[3-9]|[23]\\d|\\k<month>)[-/.](?<year>\\d{4})",
].map((form) => new RegExp(`^${form}(?!\\d)`, "i"));

/** Undefined unless the text begins with a whole date, which exists and can be read in only one way. */
export function readClearDate(given: string): Date | undefined {
  const text = given.trim();
  const {
    year,
    month = "",
    day,
  } = CLEAR_FORMS.map((form) => form.exec(text)?.groups).find(Boolean) ?? {};
  const monthIndex = /\d/.test(month) ? Number(month) - 1 : MONTHS.indexOf(month.toLowerCase());
  const named = new Date(0);
  named.setUTCFullYear(Number(year), monthIndex, Number(day));
  return named.getUTCMonth() === monthIndex ? new Date(text) : undefined;
}
