//! The part of LDAP (RFC 4511) that a sign-in needs: StartTLS, simple bind and search, one at a time.

use mortise_sdk::tcp::Connection;
use mortise_sdk::{Error, Result};

use crate::ber::{self, Class, Element};
use crate::config::{Server, Transport};

// The tags of the protocol operations.
pub const BIND_REQUEST: u64 = 0;
pub const BIND_RESPONSE: u64 = 1;
const UNBIND_REQUEST: u64 = 2;
pub const SEARCH_REQUEST: u64 = 3;
pub const SEARCH_RESULT_ENTRY: u64 = 4;
pub const SEARCH_RESULT_DONE: u64 = 5;
pub const SEARCH_RESULT_REFERENCE: u64 = 19;
pub const EXTENDED_REQUEST: u64 = 23;
pub const EXTENDED_RESPONSE: u64 = 24;

const PROTOCOL_VERSION: i8 = 3;
/// The tag of a password in a bind request.
const SIMPLE_AUTHENTICATION: u64 = 0;
/// The tag of the OID in an extended request.
const REQUEST_NAME: u64 = 0;
const START_TLS_OID: &str = "1.3.6.1.4.1.1466.20037";
/// The message ID of an unsolicited notification, such as a notice of disconnection (RFC 4511 §4.4.1).
const UNSOLICITED_MESSAGE_ID: u32 = 0;

// The parameters of a search request (RFC 4511 §4.5.1).
const SCOPE_WHOLE_SUBTREE: i8 = 2;
const NEVER_DEREF_ALIASES: i8 = 0;
/// Only the server's own limit applies.
pub const NO_SIZE_LIMIT: i8 = 0;
const NO_TIME_LIMIT: i8 = 0;
const TYPES_ONLY: bool = false;

const MAX_DIAGNOSTIC_CHARS: usize = 200;
const READ_CHUNK_BYTES: u32 = 16 * 1024;
/// The limit for all replies on one connection together.
const MAX_RECEIVED_BYTES: usize = 4 * 1024 * 1024;

/// Result codes (RFC 4511 §A).
pub mod code {
    pub const SUCCESS: u32 = 0;
    pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub const STRONGER_AUTH_REQUIRED: u32 = 8;
    pub const CONFIDENTIALITY_REQUIRED: u32 = 13;
    pub const CONSTRAINT_VIOLATION: u32 = 19;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const INVALID_DN_SYNTAX: u32 = 34;
    pub const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
    pub const INVALID_CREDENTIALS: u32 = 49;
    pub const UNWILLING_TO_PERFORM: u32 = 53;
}

/// The result of an operation (RFC 4511 §4.1.9).
pub struct LdapResult {
    pub code: u32,
    pub diagnostic: String,
}

impl LdapResult {
    fn parse(operation: &Element, expected_tag: u64) -> Result<Self> {
        if operation.id != expected_tag {
            return Err(ber::malformed());
        }
        let Some([code, _matched_dn, diagnostic, ..]) = ber::children(operation) else { return Err(ber::malformed()) };

        let diagnostic = String::from_utf8_lossy(ber::content(diagnostic).unwrap_or_default());
        Ok(Self {
            code: ber::number(code).ok_or_else(ber::malformed)?,
            diagnostic: diagnostic.chars().take(MAX_DIAGNOSTIC_CHARS).collect(),
        })
    }

    /// The error for a result code that the caller does not handle.
    pub fn to_error(&self, operation: &str) -> Error {
        if matches!(self.code, code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED) {
            return Error::bad_configuration("allow_plaintext", "cannot be used, since the directory requires TLS");
        }
        Error::unavailable(format!("the directory answered {operation} with code {}: {:?}", self.code, self.diagnostic))
    }
}

/// An entry that a search returned.
pub struct Entry {
    pub dn: String,
    /// Pairs of an attribute's name and one of its values.
    values: Vec<(String, Vec<u8>)>,
}

impl Entry {
    fn parse(operation: &Element) -> Option<Self> {
        let [dn, attributes] = ber::children(operation)? else { return None };

        let mut values = Vec::new();
        for attribute in ber::children(attributes)? {
            let [name, set] = ber::children(attribute)? else { return None };
            let name = str::from_utf8(ber::content(name)?).ok()?;
            for value in ber::children(set)? {
                values.push((name.to_owned(), ber::content(value)?.to_vec()));
            }
        }

        let dn = str::from_utf8(ber::content(dn)?).ok()?;
        Some(Self { dn: dn.to_owned(), values })
    }

    /// The non-empty values of an attribute.
    pub fn values(&self, attribute: &str) -> Vec<&[u8]> {
        self.values
            .iter()
            .filter(|(name, value)| name.eq_ignore_ascii_case(attribute) && !value.is_empty())
            .map(|(_, value)| value.as_slice())
            .collect()
    }

    pub fn texts(&self, attribute: &str) -> Vec<String> {
        self.values(attribute).into_iter().filter_map(|value| String::from_utf8(value.to_vec()).ok()).collect()
    }

    pub fn text(&self, attribute: &str) -> Option<String> {
        self.texts(attribute).into_iter().next()
    }
}

pub struct Session {
    connection: Connection,
    message_id: i8,
    buffer: Vec<u8>,
    bytes_read: usize,
}

impl Session {
    /// Connects, and starts TLS unless the transport is plaintext. If the server refuses StartTLS, that is an error:
    /// there is no fallback to plaintext.
    pub fn open(server: &Server<'_>, ca_pem: Option<&str>) -> Result<Self> {
        let mut session = Self::connect(server)?;
        if server.transport != Transport::Plain {
            session.secure(server, ca_pem)?;
        }
        Ok(session)
    }

    /// The first half of [`Self::open`]. Nothing is encrypted yet.
    pub fn connect(server: &Server<'_>) -> Result<Self> {
        let connection = Connection::open(server.host, server.port)?;
        Ok(Self { connection, message_id: 0, buffer: Vec::new(), bytes_read: 0 })
    }

    /// The second half of [`Self::open`].
    pub fn secure(&mut self, server: &Server<'_>, ca_pem: Option<&str>) -> Result<()> {
        if server.transport == Transport::StartTls {
            self.request_start_tls()?;
        }
        self.connection.start_tls(ca_pem)
    }

    /// RFC 4511 §4.14.
    fn request_start_tls(&mut self) -> Result<()> {
        let fields = vec![ber::primitive(Class::Context, REQUEST_NAME, START_TLS_OID)];
        self.send(ber::constructed(Class::Application, EXTENDED_REQUEST, fields))?;

        let result = LdapResult::parse(&self.receive()?, EXTENDED_RESPONSE)?;
        if result.code != code::SUCCESS {
            let message = format!("names a server that refuses StartTLS ({})", result.code);
            return Err(Error::bad_configuration("url", message));
        }

        // Anyone could have injected bytes before the handshake, and they would be read as the next reply.
        if !self.buffer.is_empty() {
            return Err(ber::malformed());
        }
        Ok(())
    }

    /// A simple bind (RFC 4511 §4.2).
    pub fn bind(&mut self, dn: &str, password: &str) -> Result<LdapResult> {
        let fields = vec![
            ber::integer(PROTOCOL_VERSION),
            ber::octets(dn),
            ber::primitive(Class::Context, SIMPLE_AUTHENTICATION, password),
        ];
        self.send(ber::constructed(Class::Application, BIND_REQUEST, fields))?;

        LdapResult::parse(&self.receive()?, BIND_RESPONSE)
    }

    /// Searches a whole subtree (RFC 4511 §4.5).
    pub fn search(
        &mut self,
        base: &str,
        filter: Element,
        attributes: &[&str],
        size_limit: i8,
    ) -> Result<(Vec<Entry>, LdapResult)> {
        let attributes = attributes.iter().filter(|name| !name.is_empty()).map(|name| ber::octets(*name)).collect();
        let fields = vec![
            ber::octets(base),
            ber::enumerated(SCOPE_WHOLE_SUBTREE),
            ber::enumerated(NEVER_DEREF_ALIASES),
            ber::integer(size_limit),
            ber::integer(NO_TIME_LIMIT),
            ber::boolean(TYPES_ONLY),
            filter,
            ber::sequence(attributes),
        ];
        self.send(ber::constructed(Class::Application, SEARCH_REQUEST, fields))?;

        let mut entries = Vec::new();
        loop {
            let operation = self.receive()?;
            match operation.id {
                SEARCH_RESULT_ENTRY => entries.push(Entry::parse(&operation).ok_or_else(ber::malformed)?),
                // Following a reference would send the service account's password to a server that nobody configured.
                SEARCH_RESULT_REFERENCE => {}
                _ => return Ok((entries, LdapResult::parse(&operation, SEARCH_RESULT_DONE)?)),
            }
        }
    }

    fn send(&mut self, operation: Element) -> Result<()> {
        self.message_id += 1;
        let message = ber::sequence(vec![ber::integer(self.message_id), operation]);
        self.connection.write(&ber::encode(message)?)
    }

    /// The next operation, which must answer the latest request.
    fn receive(&mut self) -> Result<Element> {
        let message = self.next_message()?;
        let Some([id, operation, ..]) = ber::children(&message) else { return Err(ber::malformed()) };
        let id = ber::number(id).ok_or_else(ber::malformed)?;

        if id == UNSOLICITED_MESSAGE_ID {
            return Err(Error::unavailable("the directory ended the connection"));
        }
        if i64::from(id) != i64::from(self.message_id) || operation.class != Class::Application {
            return Err(ber::malformed());
        }
        Ok(operation.clone())
    }

    fn next_message(&mut self) -> Result<Element> {
        loop {
            if let Some((message, length)) = ber::decode(&self.buffer)? {
                self.buffer.drain(..length);
                return Ok(message);
            }

            let data = self.connection.read(READ_CHUNK_BYTES)?;
            if data.is_empty() {
                return Err(Error::unavailable("the directory closed the connection"));
            }

            self.bytes_read += data.len();
            if self.bytes_read > MAX_RECEIVED_BYTES {
                return Err(Error::unavailable("the directory's reply is too long"));
            }
            self.buffer.extend(data);
        }
    }
}

impl Drop for Session {
    /// Unbinds (RFC 4511 §4.3). That only keeps "connection lost" out of the directory's log, so a failure is ignored.
    fn drop(&mut self) {
        let _ = self.send(ber::primitive(Class::Application, UNBIND_REQUEST, ""));
    }
}
