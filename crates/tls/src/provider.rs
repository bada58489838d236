//! The cryptography that every handshake and key uses.

use std::sync::{Arc, LazyLock};

use rustls::crypto::{CryptoProvider, ring};

#[allow(deprecated, reason = "only for its lack of post-quantum key exchange, as the manual says")]
pub(crate) static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| ring::default_provider().into());

/// Gives the same cryptography to other crates that use rustls, unless they have some already.
#[doc(hidden)]
pub fn share_provider() {
    let _ = CryptoProvider::clone(&PROVIDER).install_default();
}
