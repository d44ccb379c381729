// Mailpit: a real SMTP server, whose mail a test can read.

import { join } from "node:path";

import { freePort, scratch, start, tools, until } from "./process.mjs";

/** Runs until the test `t` ends. It refuses, for good, recipients outside example.org. */
export async function mailpit(t, moreArgs = []) {
  const [smtp, web] = [await freePort(), await freePort()];
  const args = [
    ...["--smtp", `127.0.0.1:${smtp}`, "--listen", `127.0.0.1:${web}`, "--database", join(scratch(), "mail.db")],
    ...["--smtp-allowed-recipients", "(?i)@example\\.org$", "--smtp-disable-rdns", "--disable-version-check"],
    ...moreArgs,
  ];
  let server;
  async function resume() {
    server = await start(t, web, join(tools, "conda/bin/mailpit"), args);
    await until("Mailpit's SMTP server", () => server.output().includes("[smtpd] starting"));
  }
  await resume();

  const api = async (path) => (await fetch(`http://127.0.0.1:${web}/api/v1/${path}`)).json();
  const taken = new Set();
  /** The mails to an address that `next` has not yet returned, oldest first. */
  async function unread(address) {
    const { messages } = await api("messages?limit=1000");
    const isFor = ({ To, Cc, Bcc }) => [To, Cc, Bcc].flat().some((mailbox) => mailbox?.Address === address);
    return messages.filter((message) => isFor(message) && !taken.has(message.ID)).reverse();
  }

  /** Waits for a mail. It has Mailpit's fields, its `headers`, and the first `code` and `link` of its text. */
  async function next(address) {
    const { ID } = await until(`a mail to ${address}`, async () => (await unread(address))[0]);
    taken.add(ID);
    const [mail, headers] = await Promise.all([api(`message/${ID}`), api(`message/${ID}/headers`)]);
    const link = mail.Text.match(/^https?:\S+/m)?.[0];
    return { ...mail, headers, code: mail.Text.match(/\b\d{6,8}\b/)?.[0], link: link && new URL(link) };
  }

  return { url: `smtp://127.0.0.1:${smtp}`, next, unread, stop: () => server.stop(), resume };
}
