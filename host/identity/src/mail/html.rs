//! The HTML part of a mail. It is made from the text part, so the two always say the same, and nothing that a user or a
//! plugin wrote can become markup.

use mortise_model::Settings;
use mortise_model::brand::{accent_on_light, parse_colour};
use mortise_model::html::escaped;

use super::Mail;

/// The pages' own.
const DEFAULT_ACCENT: [u8; 3] = [0x1f, 0x5c, 0x4d];

// Mail programs drop style sheets, so each element carries its style.
const BODY: &str = "margin:0;padding:24px 12px;background:#f4f5f3;color:#1b211f;font:16px/1.5 system-ui,sans-serif";
const CARD: &str = "max-width:480px;margin:0 auto;padding:8px 24px;background:#ffffff;overflow-wrap:anywhere";
const HEADING: &str = "font-size:20px;line-height:1.3";
const CODE: &str = "font:600 28px ui-monospace,monospace;letter-spacing:4px";

/// `origin` is that of the tenant's issuer.
pub(crate) fn html_part(mail: &Mail, settings: &Settings, origin: &str) -> String {
    let accent = accent_on_light(settings.colour.as_deref().and_then(parse_colour).unwrap_or(DEFAULT_ACCENT));
    let subject = escaped(&mail.subject);
    let link_starts = link_starts(settings, origin);

    let mut lines = vec![
        "<!doctype html>".to_owned(),
        r#"<html><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">"#.to_owned(),
        format!(r#"<title>{subject}</title></head><body style="{BODY}">"#),
        format!(r#"<div style="{CARD};border-top:6px solid {accent}">"#),
        format!(r#"<h1 dir="auto" style="{HEADING};color:{accent}">{subject}</h1>"#),
    ];
    for text in mail.text.split("\n\n").map(str::trim).filter(|text| !text.is_empty()) {
        lines.push(paragraph(text, &link_starts, &accent));
    }
    lines.push("</div></body></html>".to_owned());
    lines.join("\n")
}

/// Only what leads to the tenant's own pages, or to its app's, becomes a link.
fn link_starts(settings: &Settings, origin: &str) -> Vec<String> {
    let app = &settings.app;
    let mut starts = vec![format!("{origin}/")];
    for page in [&app.reset_password_url, &app.set_password_url, &app.verify_email_url].into_iter().flatten() {
        if let Ok(url) = url::Url::parse(page) {
            starts.push(format!("{}/", url.origin().ascii_serialization()));
        }
    }
    starts
}

fn paragraph(text: &str, link_starts: &[String], accent: &str) -> String {
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        return format!(r#"<p dir="ltr" style="{CODE}">{text}</p>"#);
    }

    let mut markup = String::new();
    for piece in text.split_inclusive(char::is_whitespace) {
        // Punctuation after a link belongs to the sentence.
        let word = piece.trim_end().trim_end_matches(['.', ',', ';', ':', '!', '?', ')']);
        if link_starts.iter().any(|start| word.starts_with(start.as_str())) {
            let url = escaped(word);
            markup.push_str(&format!(r#"<a dir="ltr" href="{url}" style="color:{accent}">{url}</a>"#));
            markup.push_str(&escaped(&piece[word.len()..]));
        } else {
            markup.push_str(&escaped(piece));
        }
    }
    format!(r#"<p dir="auto">{}</p>"#, markup.replace('\n', "<br>"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn html_of(subject: &str, text: &str) -> String {
        let mail = Mail { to: "sam@example.org".to_owned(), subject: subject.to_owned(), text: text.to_owned() };
        let settings = Settings { colour: Some("#003366".to_owned()), ..Settings::default() };
        html_part(&mail, &settings, "https://id.example.org")
    }

    #[test]
    fn text_stays_text() {
        let html = html_of("<b>Hi</b>", "<img src=x> & co\n\nhttps://id.example.org/\"><i>");
        assert!(html.contains("&lt;b&gt;Hi") && html.contains("&lt;img src=x&gt; &amp; co"), "{html}");
        assert!(!html.contains("<b>") && !html.contains("<img") && !html.contains("<i>"), "{html}");
    }

    #[test]
    fn only_the_tenants_own_pages_are_linked_and_in_its_colour() {
        let html = html_of("Hi", "Start at https://id.example.org/a?b=1&c=2.\n\nhttps://id.example.org.example.net/");
        assert!(html.contains(r#"href="https://id.example.org/a?b=1&amp;c=2" style="color:#003366""#), "{html}");
        assert_eq!(html.matches("href").count(), 1);
    }
}
