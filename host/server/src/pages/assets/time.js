// Shows times in the reader's time zone. Without this they stay in UTC, and say so.

const { lang } = document.documentElement;
// The browser's own tag adds the region's habits, such as the order of day and month.
const regional = navigator.languages.find((tag) => tag.startsWith(`${lang}-`));
const format = new Intl.DateTimeFormat(regional ?? lang, {
  year: "numeric",
  month: "short",
  day: "numeric",
  hour: "numeric",
  minute: "2-digit",
  timeZoneName: "short",
});

for (const time of document.getElementsByTagName("time")) {
  const instant = Date.parse(time.dateTime);
  if (!time.dateTime.includes("T") || Number.isNaN(instant)) continue;
  time.title = time.textContent ?? "";
  time.textContent = format.format(instant);
}
