//! A directory that holds a few entries, and records the requests that it gets.

use std::cell::RefCell;
use std::rc::Rc;

use mortise_sdk::Result;
use mortise_sdk::testing::Peer;

use crate::ber::{self, Class, Element};
use crate::filter::{AND, EQUALITY_MATCH, NOT, OR, PRESENT};
use crate::session::{
    BIND_REQUEST, BIND_RESPONSE, EXTENDED_REQUEST, EXTENDED_RESPONSE, SEARCH_REQUEST, SEARCH_RESULT_DONE,
    SEARCH_RESULT_ENTRY, SEARCH_RESULT_REFERENCE,
};

type Attributes = Vec<(String, Vec<u8>)>;

#[derive(Default)]
pub struct State {
    entries: Vec<(String, Attributes)>,
    pub seen: Vec<&'static str>,
    /// Answers each request of one kind with this result code and diagnostic.
    pub fault: Option<(u64, i8, &'static str)>,
    pub hangs: bool,
}

#[derive(Clone, Default)]
pub struct FakeDirectory(pub Rc<RefCell<State>>);

impl FakeDirectory {
    /// Adds an entry, or gives one further values.
    pub fn add(&self, dn: &str, attributes: &[(&str, &str)]) {
        let mut state = self.0.borrow_mut();
        let values = attributes.iter().map(|&(name, value)| (name.to_owned(), value.as_bytes().to_vec()));
        match state.entries.iter().position(|(name, _)| name == dn) {
            Some(position) => state.entries[position].1.extend(values),
            None => state.entries.push((dn.to_owned(), values.collect())),
        }
    }

    pub fn remove(&self, dn: &str) {
        self.0.borrow_mut().entries.retain(|(name, _)| name != dn);
    }
}

impl Peer for FakeDirectory {
    fn receive(&mut self, data: &[u8]) -> Vec<u8> {
        let (message, _) = ber::decode(data).unwrap().unwrap();
        let parts = ber::children(&message).unwrap();
        let replies = self.0.borrow_mut().answer(&parts[1]);
        replies
            .into_iter()
            .flat_map(|reply| ber::encode(ber::sequence(vec![parts[0].clone(), reply])).unwrap())
            .collect()
    }

    fn start_tls(&mut self, ca_pem: Option<&str>) -> Result<()> {
        self.0.borrow_mut().seen.push(if ca_pem.is_some() { "tls with ca" } else { "tls" });
        Ok(())
    }
}

impl State {
    fn answer(&mut self, request: &Element) -> Vec<Element> {
        let (name, response_tag) = match request.id {
            BIND_REQUEST => ("bind", BIND_RESPONSE),
            SEARCH_REQUEST => ("search", SEARCH_RESULT_DONE),
            EXTENDED_REQUEST => ("starttls", EXTENDED_RESPONSE),
            _ => return Vec::new(),
        };
        self.seen.push(name);
        let fields = ber::children(request).unwrap();
        let (mut replies, code, diagnostic) = match self.fault {
            _ if self.hangs => return Vec::new(),
            Some((kind, code, diagnostic)) if kind == request.id => (Vec::new(), code, diagnostic),
            _ if request.id == BIND_REQUEST && !self.accepts(&text(&fields[1]), &text(&fields[2])) => {
                (Vec::new(), 49, "")
            }
            _ if request.id == SEARCH_REQUEST => (self.search(fields), 0, ""),
            _ => (Vec::new(), 0, ""),
        };
        let result = vec![ber::enumerated(code), ber::octets(""), ber::octets(diagnostic)];
        replies.push(ber::constructed(Class::Application, response_tag, result));
        replies
    }

    /// As in a real directory, an empty password always succeeds.
    fn accepts(&self, dn: &str, password: &str) -> bool {
        let value = ("userPassword".to_owned(), password.as_bytes().to_vec());
        password.is_empty() || self.entries.iter().any(|(name, attributes)| name == dn && attributes.contains(&value))
    }

    fn search(&self, fields: &[Element]) -> Vec<Element> {
        let wanted: Vec<String> = ber::children(&fields[7]).unwrap().iter().map(text).collect();
        let mut replies =
            vec![ber::constructed(Class::Application, SEARCH_RESULT_REFERENCE, vec![ber::octets("ldap://x")])];
        for (dn, attributes) in &self.entries {
            if dn.ends_with(&text(&fields[0])) && matches_filter(&fields[6], attributes) {
                let shown = attributes.iter().filter(|(name, _)| wanted.contains(name)).map(|(name, value)| {
                    let set = ber::constructed(Class::Universal, 17, vec![ber::octets(value.clone())]);
                    ber::sequence(vec![ber::octets(name.to_lowercase()), set])
                });
                let entry = vec![ber::octets(dn.as_str()), ber::sequence(shown.collect())];
                replies.push(ber::constructed(Class::Application, SEARCH_RESULT_ENTRY, entry));
            }
        }
        replies
    }
}

fn text(element: &Element) -> String {
    String::from_utf8_lossy(ber::content(element).unwrap()).into_owned()
}

fn matches_filter(filter: &Element, attributes: &Attributes) -> bool {
    let parts = ber::children(filter).unwrap_or_default();
    match filter.id {
        AND => parts.iter().all(|part| matches_filter(part, attributes)),
        OR => parts.iter().any(|part| matches_filter(part, attributes)),
        NOT => !matches_filter(&parts[0], attributes),
        EQUALITY_MATCH => attributes.contains(&(text(&parts[0]), ber::content(&parts[1]).unwrap().to_vec())),
        PRESENT => attributes.iter().any(|(name, _)| *name == text(filter)),
        other => panic!("the fake directory does not know filters of kind {other}"),
    }
}
