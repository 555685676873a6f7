// The engine speaks the XML API of GCS, of which fake-gcs-server has only a part. This proxy puts each
// request into the form that the server takes. Multipart uploads have no such form.
//
// Usage: gcs_xml OWN_ADDRESS SERVERS_ADDRESS
package main

import (
	"log"
	"net/http"
	"net/http/httputil"
	"os"
	"strings"
)

func main() {
	own, server := os.Args[1], os.Args[2]
	rewrite := func(request *httputil.ProxyRequest) {
		out := request.Out
		out.URL.Scheme, out.URL.Host, out.Host = "http", server, server
		bucket, object, _ := strings.Cut(out.URL.Path[1:], "/")
		out.URL.RawPath = ""
		switch {
		case out.Method == http.MethodPut:
			out.URL.RawQuery = "X-Goog-Algorithm=none"
		case out.Method == http.MethodDelete:
			out.URL.Path = "/storage/v1/b/" + bucket + "/o/" + object
		case object == "":
			out.URL.Path, out.Host = "/", bucket+"."+server
		}
	}
	mend := func(response *http.Response) error {
		if response.Request.Method == http.MethodPut {
			response.Header.Set("ETag", `"stored"`)
		}
		// fake-gcs-server answers this way when asked to list a bucket that does not exist.
		if response.Request.URL.Path == "/" && response.StatusCode == http.StatusInternalServerError {
			response.StatusCode = http.StatusNotFound
		}
		return nil
	}
	log.Fatal(http.ListenAndServe(own, &httputil.ReverseProxy{Rewrite: rewrite, ModifyResponse: mend}))
}
