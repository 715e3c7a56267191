// Protected is a service that only the holders of a Sekisho token can call. It greets them over HTTP, and serves
// gRPC's health service. Neither port has TLS, which a real service needs because requests carry tokens.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"

	"github.com/sekisho/sekisho/proto/client"
)

var (
	issuer      = flag.String("issuer", "dns:///token-issuer", "the gRPC target of token-issuer")
	policy      = flag.String("policy", "dns:///user-agent-policy", "the gRPC target of user-agent-policy")
	certs       = flag.String("certs", "/certs", `the folder from "sekisho certs issue service"`)
	httpAddress = flag.String("http", "127.0.0.1:8080", "where to serve HTTP")
	grpcAddress = flag.String("grpc", "127.0.0.1:9090", "where to serve gRPC")
)

func main() {
	flag.Parse()
	log.Fatal(run())
}

func run() error {
	guard, err := client.Dial(*issuer, *certs, client.WithUserAgentPolicy(*policy))
	if err != nil {
		return err
	}
	defer guard.Close()

	httpServer := &http.Server{
		Addr:              *httpAddress,
		Handler:           guard.Middleware(http.HandlerFunc(greet)),
		ReadHeaderTimeout: 10 * time.Second,
	}
	grpcServer := grpc.NewServer(
		grpc.ChainUnaryInterceptor(guard.UnaryServerInterceptor()),
		grpc.ChainStreamInterceptor(guard.StreamServerInterceptor()),
	)
	grpc_health_v1.RegisterHealthServer(grpcServer, health.NewServer())
	reflection.Register(grpcServer)

	listener, err := net.Listen("tcp", *grpcAddress)
	if err != nil {
		return err
	}
	// The program exits as soon as either server fails.
	serveErrors := make(chan error, 2)
	go func() { serveErrors <- grpcServer.Serve(listener) }()
	go func() { serveErrors <- httpServer.ListenAndServe() }()
	return <-serveErrors
}

func greet(w http.ResponseWriter, r *http.Request) {
	caller, _ := client.CallerFrom(r.Context()) // Behind the middleware there is always a caller.
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintf(w, "Hello, %s. Your groups are %q.\n", caller.Name, caller.Groups)
}
