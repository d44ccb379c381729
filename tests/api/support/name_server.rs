//! A name server on loopback that knows only the TXT records which a test gives it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::net::UdpSocket;

type Records = Arc<Mutex<BTreeMap<String, String>>>;

const HEADER_BYTES: usize = 12;

pub struct NameServer {
    pub address: SocketAddr,
    records: Records,
}

impl NameServer {
    /// Serves on the test's runtime.
    pub async fn start() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let server = Self { address: socket.local_addr().unwrap(), records: Records::default() };
        let records = server.records.clone();
        tokio::spawn(async move {
            let mut query = [0; 1500];
            while let Ok((length, peer)) = socket.recv_from(&mut query).await {
                let reply = answer(&query[..length], &records);
                socket.send_to(&reply, peer).await.unwrap();
            }
        });
        server
    }

    pub fn publish(&self, name: &str, text: &str) {
        self.records.lock().unwrap().insert(name.to_owned(), text.to_owned());
    }
}

/// RFC 1035 §4.1.
fn answer(query: &[u8], records: &Records) -> Vec<u8> {
    let mut labels = Vec::new();
    let mut at = HEADER_BYTES;
    while query[at] != 0 {
        let end = at + 1 + usize::from(query[at]);
        labels.push(String::from_utf8_lossy(&query[at + 1..end]).to_lowercase());
        at = end;
    }
    // The question ends with the root's label, the type and the class.
    let mut reply = query[..at + 5].to_vec();

    let Some(text) = records.lock().unwrap().get(&labels.join(".")).cloned() else {
        let no_such_name = [0x85, 0x83, 0, 1, 0, 0, 0, 0, 0, 0];
        reply[2..HEADER_BYTES].copy_from_slice(&no_such_name);
        return reply;
    };
    let one_answer = [0x85, 0x80, 0, 1, 0, 1, 0, 0, 0, 0];
    reply[2..HEADER_BYTES].copy_from_slice(&one_answer);

    // The question's name, TXT, IN, and a minute to live. The text goes in two strings, as a long one does.
    reply.extend([0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 60]);
    reply.extend(u16::try_from(text.len() + 2).unwrap().to_be_bytes());
    let (first, second) = text.split_at(text.len() / 2);
    for part in [first, second] {
        reply.push(u8::try_from(part.len()).unwrap());
        reply.extend(part.as_bytes());
    }
    reply
}
