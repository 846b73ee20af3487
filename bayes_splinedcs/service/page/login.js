// Asking for the service's token. Only one that the service has accepted is kept.

import { $, onPress, say } from "./dom.js";
import { call, keepToken } from "./service.js";

const PRINTABLE_ASCII = /^[ -~]+$/; // as a token is. A browser refuses to send much else

const dialog = $("#login");
const refusal = $(".refusal", dialog);

async function faultOf(token) {
  if (!token) return "Enter the token that the service was started with.";
  if (!PRINTABLE_ASCII.test(token)) {
    return "That is not the token: it holds a character that no token has, such as a curly quote.";
  }
  try {
    await call("board?limit=1", { token });
    return "";
  } catch (error) {
    return error.status === 401 ? "That is not this service's token." : error.message;
  }
}

export function askForToken() {
  if (!dialog.open) dialog.showModal();
}

export function onceConnected(next) {
  onPress($("button", dialog), async () => {
    const token = $("#token").value.trim();
    const fault = await faultOf(token);
    say(refusal, fault);
    if (fault) return $("#token").select();
    keepToken(token);
    $("#token").value = "";
    dialog.close();
    next();
  });
}
