// Package test checks the Helm charts without a cluster. It is a module of its own, so that the Kubernetes libraries
// stay out of the gateway's go.mod. $HELM is the path of helm.
package test
