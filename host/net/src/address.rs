//! Which IP addresses may be connected to. Every outbound connection passes [`check`].

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Range {
    Public,
    /// Loopback and internal networks. Allowed only for what the operator configured.
    Private,
    /// Link-local addresses, where clouds serve credentials, and multicast and reserved ones. Never allowed.
    Forbidden,
}

/// Why an address was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum BlockedAddress {
    #[error("{0} is a loopback or private address, which is open only to what the server's operator configured")]
    Private(IpAddr),
    #[error("{0} is a link-local or reserved address, which is open to none")]
    Forbidden(IpAddr),
}

pub(crate) fn check(address: IpAddr, private_network: bool) -> Result<(), BlockedAddress> {
    let range = match address {
        IpAddr::V4(address) => range_v4(address),
        IpAddr::V6(address) => range_v6(address),
    };
    match range {
        Range::Public => Ok(()),
        Range::Private if private_network => Ok(()),
        Range::Private => Err(BlockedAddress::Private(address)),
        Range::Forbidden => Err(BlockedAddress::Forbidden(address)),
    }
}

/// Resolves a name and checks all of its addresses. The outer error is a failed lookup.
///
/// The caller must connect to exactly these addresses, so that DNS rebinding cannot change them after the check.
pub(crate) async fn resolve(
    name: &str,
    port: u16,
    private_network: bool,
) -> io::Result<Result<Vec<SocketAddr>, BlockedAddress>> {
    let addresses: Vec<SocketAddr> = tokio::net::lookup_host((name, port)).await?.collect();
    for address in &addresses {
        if let Err(blocked) = check(address.ip(), private_network) {
            return Ok(Err(blocked));
        }
    }
    Ok(Ok(addresses))
}

/// Whether a URL's host is open only to what the operator has configured. False if it cannot be resolved.
pub async fn is_private_host(host: &str) -> bool {
    let name = host.trim_matches(['[', ']']);
    matches!(resolve(name, 0, false).await, Ok(Err(BlockedAddress::Private(_))))
}

/// Follows the IANA special-purpose registries (RFC 6890).
fn range_v4(address: Ipv4Addr) -> Range {
    match address.octets() {
        [0 | 224.., ..] | [169, 254, ..] => Range::Forbidden,
        // The metadata services of Alibaba, Azure and Oracle are outside the link-local range.
        [100, 100, 100, 200] | [168, 63, 129, 16] | [192, 0, 0, _] => Range::Forbidden,
        [10 | 127, ..] | [172, 16..=31, ..] | [192, 168, ..] | [100, 64..=127, ..] | [198, 18..=19, ..] => {
            Range::Private
        }
        _ if address.is_documentation() => Range::Private,
        _ => Range::Public,
    }
}

fn range_v6(address: Ipv6Addr) -> Range {
    match address.segments() {
        [0, 0, 0, 0, 0, 0, 0, 1] => Range::Private,
        // Mapped (RFC 4291), NAT64 (RFC 6052) and 6to4 (RFC 3056) addresses lead to the IPv4 address in them.
        [0, 0, 0, 0, 0, 0xffff, high, low] | [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            range_v4(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)))
        }
        // The metadata services of AWS and Google, and Teredo, whose IPv4 address is disguised.
        [0xfd00, 0xec2, ..] | [0xfd20, 0xce, 0, 0, 0, 0, 0, 0x254] | [0x2001, 0, ..] => Range::Forbidden,
        [0xfc00..=0xfdff | 0xfec0..=0xfeff, ..] | [0x2001, 0xdb8, ..] => Range::Private,
        [0x2000..=0x3fff, ..] => Range::Public,
        _ => Range::Forbidden,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Whether the operator's instances, and a tenant's, may connect.
    fn open_to(address: &str) -> (bool, bool) {
        let address = address.parse().unwrap();
        (check(address, true).is_ok(), check(address, false).is_ok())
    }

    #[test]
    fn public_addresses_are_open_to_all() {
        for address in ["93.184.216.34", "172.32.0.1", "100.128.0.1", "2606:4700::1", "64:ff9b::5db8:d822"] {
            assert_eq!(open_to(address), (true, true), "{address}");
        }
    }

    #[test]
    fn private_addresses_are_open_to_the_operator_alone() {
        for address in
            ["127.9.9.9", "10.0.0.1", "172.31.0.1", "192.168.1.1", "100.64.0.1", "::1", "fd12::1", "2002:7f00:1::"]
        {
            assert_eq!(open_to(address), (true, false), "{address}");
        }
    }

    #[test]
    fn link_local_and_reserved_addresses_are_open_to_none() {
        let v4 = ["169.254.169.254", "0.0.0.0", "255.255.255.255", "224.0.0.1", "100.100.100.200"];
        let v6 = ["fe80::1", "::", "ff02::1", "fd00:ec2::254", "::ffff:169.254.169.254", "::127.0.0.1"];
        for address in v4.into_iter().chain(v6) {
            assert_eq!(open_to(address), (false, false), "{address}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn writing_an_address_as_ipv6_changes_nothing(address: Ipv4Addr) {
            prop_assert_eq!(range_v6(address.to_ipv6_mapped()), range_v4(address));
        }
    }
}
