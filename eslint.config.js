import js from "@eslint/js";

// Only those in use. Among all of a browser's are `when`, `status` and `name`, which would hide a missing import.
const BROWSER = [
  "AbortSignal", "addEventListener", "document", "fetch", "getComputedStyle", "location", "Node",
  "scrollTo", "setTimeout", "structuredClone", "URL", "URLSearchParams", "window",
];

export default [
  js.configs.recommended,
  {
    languageOptions: {
      ecmaVersion: 2023, // the dashboard promises to run in a browser of that year
      globals: Object.fromEntries(BROWSER.map((name) => [name, "readonly"])),
    },
    rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" },
  },
];
