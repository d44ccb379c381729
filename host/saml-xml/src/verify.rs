//! Checking an enveloped signature, in the one shape that SAML Core 5.4 allows.

use crate::canonical::{ENVELOPED, EXCLUSIVE, EXCLUSIVE_WITH_COMMENTS, Method};
use crate::ns::DSIG;
use crate::{Algorithm, Certificate, Document, Error, Hash, Node, PublicKey, Result, decode_base64};

const MAX_PREFIXES: usize = 16;

/// Whose signatures count. A key in the message's own `KeyInfo` is never read.
#[derive(Clone, Copy)]
pub struct Trust<'a> {
    /// Any one of them will do, so that certificates can roll over.
    pub certificates: &'a [Certificate],
    pub allow_sha1: bool,
    /// Whether `signature` is that key's, over `message`. It answers `false` for what it does not support.
    pub check: fn(key: &PublicKey, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool,
}

impl Trust<'_> {
    fn allow(&self, hash: Hash) -> Result<()> {
        if hash == Hash::Sha1 && !self.allow_sha1 {
            return Err(Error::Sha1);
        }
        Ok(())
    }

    pub(crate) fn verify(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> Result<()> {
        self.allow(algorithm.hash())?;
        if self.certificates.is_empty() {
            return Err(Error::NoCertificate);
        }
        let mut keys = self.certificates.iter().map(Certificate::public_key);
        if !keys.any(|key| (self.check)(key, algorithm, message, signature)) {
            return Err(Error::Signature);
        }
        Ok(())
    }
}

/// An element that was parsed anew from the bytes that a trusted signature covers. It holds nothing else.
#[derive(Debug)]
pub struct Signed(Document);

impl Signed {
    pub fn root(&self) -> Node<'_> {
        self.0.root()
    }
}

/// Whether the element has a signature of its own, good or bad.
pub fn is_signed(element: Node<'_>) -> bool {
    element.children(DSIG, "Signature").next().is_some()
}

/// Checks the signature that is a child of `element` and covers just that element. Read only from the result.
///
/// To check an assertion's signature as well as its response's, take both elements from the document as it arrived:
/// the response's canonical form may lack a namespace that the assertion's signature covers.
pub fn verify(element: Node<'_>, trust: &Trust<'_>) -> Result<Signed> {
    let signature = element.optional_child(DSIG, "Signature")?.ok_or(Error::NotSigned)?;
    let signed_info = verify_signed_info(signature, trust)?;
    let reference = signed_info.root().child(DSIG, "Reference")?;

    // SAML Core 5.4.2. Nothing is looked up by its ID, so no other element can stand in for this one.
    let id = element.required_attribute("ID")?;
    if id.is_empty() || reference.attribute("URI").and_then(|uri| uri.strip_prefix('#')) != Some(id) {
        return Err(Error::Reference);
    }
    let hash = Hash::from_uri(algorithm_of(reference.child(DSIG, "DigestMethod")?)?)?;
    trust.allow(hash)?;
    let digested = transforms(reference)?.apply(element, Some(signature))?;
    if hash.digest(&digested) != decode_base64(&reference.child(DSIG, "DigestValue")?.text())? {
        return Err(Error::Digest);
    }
    Document::parse_bytes(&digested).map(Signed)
}

/// `SignedInfo` too is read from the bytes that were signed.
fn verify_signed_info(signature: Node<'_>, trust: &Trust<'_>) -> Result<Document> {
    let unchecked = signature.child(DSIG, "SignedInfo")?;
    let bytes = method(unchecked.child(DSIG, "CanonicalizationMethod")?)?.apply(unchecked, None)?;
    let signed_info = Document::parse_bytes(&bytes)?;
    let algorithm = Algorithm::from_uri(algorithm_of(signed_info.root().child(DSIG, "SignatureMethod")?)?)?;
    trust.verify(algorithm, &bytes, &decode_base64(&signature.child(DSIG, "SignatureValue")?.text())?)?;
    Ok(signed_info)
}

/// SAML Core 5.4.4.
fn transforms(reference: Node<'_>) -> Result<Method<'_>> {
    let list = reference.optional_child(DSIG, "Transforms")?.ok_or(Error::Transforms)?;
    let transforms: Vec<Node> = list.elements().collect();
    let [first, second] = transforms[..] else { return Err(Error::Transforms) };
    if !first.is(DSIG, "Transform") || !second.is(DSIG, "Transform") || algorithm_of(first)? != ENVELOPED {
        return Err(Error::Transforms);
    }
    let method = method(second).map_err(|_| Error::Transforms)?;
    // XML Signature 4.4.3.3: a reference by ID leaves comments out, whatever the transform says.
    Ok(Method { with_comments: false, ..method })
}

fn method(node: Node<'_>) -> Result<Method<'_>> {
    let with_comments = match algorithm_of(node)? {
        EXCLUSIVE => false,
        EXCLUSIVE_WITH_COMMENTS => true,
        other => return Err(Error::algorithm(other)),
    };
    let list = node.optional_child(EXCLUSIVE, "InclusiveNamespaces")?.and_then(|node| node.attribute("PrefixList"));
    let prefixes: Vec<&str> = list.unwrap_or_default().split_ascii_whitespace().collect();
    if prefixes.len() > MAX_PREFIXES || prefixes.iter().any(|prefix| prefix.len() > 64) {
        return Err(Error::Invalid("PrefixList"));
    }
    Ok(Method { with_comments, prefixes })
}

pub(crate) fn algorithm_of(node: Node<'_>) -> Result<&str> {
    node.required_attribute("Algorithm")
}
