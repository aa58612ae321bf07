export default function Page() {
  return "Ask /digits?label=7 or /edge for a digit.";
}
