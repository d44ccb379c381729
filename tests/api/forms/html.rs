//! A page's forms, read as a browser reads them.

use crate::support::*;

/// What a browser would send.
#[derive(Clone, Debug)]
pub struct PageForm {
    target: String,
    fields: Vec<(String, String)>,
}

impl PageForm {
    /// The last form on the page that can send this action.
    pub fn find(page: &Reply, action: &str) -> Option<Self> {
        let forms = page.text.split("<form method=\"post\"").skip(1);
        let mut forms: Vec<Self> = forms.map(|markup| Self::read(markup, action)).collect();
        forms.retain(|form| form.get("action") == Some(action));
        forms.pop()
    }

    #[track_caller]
    pub fn of(page: &Reply, action: &str) -> Self {
        let Some(form) = Self::find(page, action) else { panic!("no form sends `{action}`: {}", page.text) };
        form
    }

    fn read(markup: &str, action: &str) -> Self {
        let markup = markup.split("</form>").next().unwrap();
        let mut fields = Vec::new();
        let mut select = String::new();

        for piece in markup.split('<').skip(1) {
            let (tag, content) = piece.split_once('>').unwrap();
            let name = attribute(tag, "name").unwrap_or_default();
            let value = attribute(tag, "value").unwrap_or_default();
            let is_unticked = tag.contains("type=\"checkbox\"") && !tag.contains(" checked");
            match tag.split_whitespace().next().unwrap() {
                "input" if !name.is_empty() && !is_unticked => fields.push((name, value)),
                "textarea" => fields.push((name, unescape(content))),
                "select" => select = name,
                "option" if tag.contains(" selected") => fields.push((select.clone(), value)),
                "button" if name == "action" && value == action => fields.push((name, value)),
                _ => {}
            }
        }
        Self { target: attribute(markup, "action").unwrap(), fields }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn without(mut self, name: &str) -> Self {
        self.fields.retain(|(key, _)| key != name);
        self
    }

    pub fn with(self, name: &str, value: &str) -> Self {
        let mut form = self.without(name);
        form.fields.push((name.to_owned(), value.to_owned()));
        form
    }

    pub fn request(&self, server: &Server) -> Request {
        let fields: Vec<_> = self.fields.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        server.post(&self.target).form(&fields).header("origin", &server.issuer)
    }
}

/// The text between the first `start` and the next tag.
pub fn text_after<'a>(page: &'a Reply, start: &str) -> &'a str {
    page.text.split_once(start).map_or("", |(_, rest)| rest.split('<').next().unwrap())
}

pub fn heading(page: &Reply) -> &str {
    text_after(page, "<h1>")
}

pub fn notice(page: &Reply) -> &str {
    text_after(page, "<p class=\"notice\" role=\"status\">")
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    let (_, rest) = tag.split_once(&format!(" {name}=\""))?;
    Some(unescape(rest.split_once('"')?.0))
}

pub fn unescape(markup: &str) -> String {
    let mut text = markup.to_owned();
    for (entity, character) in [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&#39;", "'"), ("&amp;", "&")] {
        text = text.replace(entity, character);
    }
    text
}
