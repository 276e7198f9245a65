//! clique
