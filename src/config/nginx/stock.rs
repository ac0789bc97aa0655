//! What to do about a directive of nginx's that Gangplank does not carry out.

#[derive(Debug, PartialEq)]
pub enum Bearing {
    /// It only tunes nginx's own machinery.
    Tuning,
    /// It changes responses, but has no say in who gets in.
    Cosmetic,
    /// It might guard access. Every name that is not listed counts as this.
    Guard,
}

/// A trailing `*` stands for any ending.
const TUNING: &str = "
    aio aio_write client_body_buffer_size client_body_in_single_buffer client_body_temp_path
    client_header_buffer_size connection_pool_size directio directio_alignment epoll_events error_log events
    fastcgi_buffer_size fastcgi_buffers fastcgi_busy_buffers_size fastcgi_keep_conn fastcgi_socket_keepalive
    fastcgi_temp_* grpc_buffer_size grpc_socket_keepalive gzip_buffers gzip_comp_level gzip_disable
    gzip_http_version gzip_proxied gzip_vary http2_body_preread_size http2_chunk_size http2_idle_timeout http2_max_*
    http2_recv_* http3_max_concurrent_streams http3_stream_buffer_size keepalive keepalive_disable
    keepalive_requests keepalive_time large_client_header_buffers lingering_* log_not_found log_subrequest
    map_hash_* multi_accept open_file_cache* open_log_file_cache output_buffers pcre_jit postpone_output
    proxy_buffer_size proxy_buffers proxy_busy_buffers_size proxy_headers_hash_* proxy_http_version
    proxy_socket_keepalive proxy_ssl_server_name proxy_ssl_session_reuse proxy_temp_* quic_gso read_ahead
    request_pool_size reset_timedout_connection resolver resolver_timeout rewrite_log send_lowat sendfile
    sendfile_max_chunk server_names_hash_* ssl_buffer_size ssl_dhparam ssl_session_* subrequest_output_buffer_size
    tcp_nodelay tcp_nopush thread_pool timer_resolution types_hash_* uninitialized_variable_warn uwsgi_buffer_size
    uwsgi_buffers uwsgi_busy_buffers_size uwsgi_socket_keepalive uwsgi_temp_* variables_hash_* worker_* zone";

const COSMETIC: &str = "
    absolute_redirect access_log add_after_body add_before_body add_trailer addition_types ancient_browser*
    autoindex* brotli* charset charset_map charset_types chunked_transfer_encoding client_header_timeout empty_gif
    env etag expires fastcgi_cache* fastcgi_catch_stderr fastcgi_force_ranges fastcgi_ignore_* fastcgi_limit_rate
    fastcgi_next_upstream* fastcgi_no_cache fastcgi_pass_header flv geo geoip_* grpc_next_upstream* gunzip* http2
    http2_push* http3 if_modified_since image_filter* limit_conn* limit_rate* limit_req_log_level load_module
    log_format max_ranges mirror* modern_browser* mp4* msie_* override_charset port_in_redirect proxy_cache*
    proxy_cookie_* proxy_force_ranges proxy_ignore_* proxy_limit_rate proxy_next_upstream* proxy_no_cache
    proxy_pass_header proxy_requests proxy_responses proxy_ssl_ciphers proxy_ssl_name proxy_ssl_protocols
    proxy_store* recursive_error_pages server_name_in_redirect slice source_charset split_clients ssi* ssl_ciphers
    ssl_conf_command ssl_early_data ssl_ecdh_curve ssl_prefer_server_ciphers ssl_protocols ssl_stapling*
    ssl_trusted_certificate stub_status sub_filter* types userid* uwsgi_cache* uwsgi_next_upstream* xslt_*";

pub fn bearing(name: &str) -> Bearing {
    let has = |list: &str| {
        list.split_whitespace()
            .any(|entry| entry.strip_suffix('*').map_or(entry == name, |start| name.starts_with(start)))
    };
    if has(TUNING) {
        Bearing::Tuning
    } else if has(COSMETIC) {
        Bearing::Cosmetic
    } else {
        Bearing::Guard
    }
}
