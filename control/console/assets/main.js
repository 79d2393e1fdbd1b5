// Chooses the page by the address, and refreshes it. A page is {fixed, load}: forms, and what is drawn anew each time.
import { api, token } from "./api.js";
import { overview } from "./overview.js";
import { html, note } from "./parts.js";
import { reconciliation } from "./reconciliation.js";
import { subscriber, subscribers } from "./subscriber.js";

const REFRESH_MS = 2000;
const main = document.querySelector("main");
const nav = document.querySelector("nav");
const problem = document.querySelector("#problem");
let visit = 0;

function complain(text) {
  problem.textContent = text;
  problem.hidden = !text;
}

function signIn() {
  const input = html("input", { type: "password", name: "token", "aria-label": "Token", required: "" });
  const form = html("form", {}, input, html("button", {}, "Sign in"));
  form.onsubmit = (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    show();
  };
  main.replaceChildren(html("section", { class: "card login" }, html("h1", {}, "Sign in"),
    note("Paste your token. The first one is in the file admin.token in the state directory."), form));
  input.focus();
}

function choosePage() {
  const [, section = "", number = ""] = location.hash.split("/");
  const digits = number.replace(/\D/g, "");
  for (const link of nav.querySelectorAll("a")) link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  if (section === "subscribers") return digits ? subscriber(digits) : subscribers();
  return section === "reconciliation" ? reconciliation() : overview();
}

async function show() {
  const own = ++visit;
  nav.hidden = !token.get();
  if (!token.get()) return signIn();
  const page = choosePage();
  const body = html("div", { class: "stack" });
  main.replaceChildren(...(page.fixed ?? []), body);
  page.refresh = async () => {
    try {
      const content = await page.load();
      if (own !== visit) return;
      complain("");
      // Not while somebody is copying from it.
      if (getSelection().isCollapsed || !body.contains(getSelection().anchorNode)) body.replaceChildren(...content);
    } catch (error) {
      if (own !== visit) return;
      complain(error.status === 401 ? "That token is not valid. Copy it again from its file." : error.message);
      if (error.status === 401) leave();
    }
  };
  while (own === visit) {
    if (!document.hidden) await page.refresh();
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

function leave() {
  token.forget();
  show();
}

document.querySelector("#leave").onclick = leave;
document.querySelector("#find").onsubmit = (event) => {
  event.preventDefault();
  location.hash = `#/subscribers/${event.target.msisdn.value.replace(/\D/g, "")}`;
};
addEventListener("hashchange", show);
show();
