// The review of one day. A link could not send the service's token, so this page fetches it.

import { $, say } from "./dom.js";
import { request } from "./service.js";

const PATIENCE_SECONDS = 900;

const day = new URLSearchParams(location.search).get("day");
try {
  const query = new URLSearchParams(day ? { day } : {});
  const page = await request(`../review?${query}`, { seconds: PATIENCE_SECONDS });
  Object.assign($("iframe"), { srcdoc: page, hidden: false });
  Object.assign($("#save"), {
    href: URL.createObjectURL(new Blob([page], { type: "text/html" })),
    download: day ? `review-${day}.html` : "review.html",
    hidden: false,
  });
  say($("#state"), "");
} catch (error) {
  const advice = "Go back to the desk, give it the token, and open the review from there.";
  say($("#state"), error.status === 401 ? advice : `There is no review. ${error.message}`);
  $("#state").className = "caution";
}
