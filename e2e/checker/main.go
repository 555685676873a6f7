// Decides whether a history of reads and swaps of registers is linearizable.
//
// The input is a JSON array of operations. Registers start empty, and no value is written twice:
//
//	{"register": 1, "wrote": 7, "sent": 100, "answered": 150, "saw": 3}
//
// A read has no "wrote", an empty register no "saw", and a request that failed no "answered".
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"os"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	empty    = -1
	patience = 3 * time.Minute
)

type operation struct {
	Register int
	Wrote    *int64
	Sent     int64
	Answered *int64
	Saw      *int64
}

var register = porcupine.Model{
	Init: func() any { return int64(empty) },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		possible := op.Answered == nil || state == valueOr(op.Saw, empty)
		return possible, valueOr(op.Wrote, state.(int64))
	},
}

func main() {
	log.SetFlags(0)
	var history []operation
	if err := json.NewDecoder(os.Stdin).Decode(&history); err != nil {
		log.Fatal(err)
	}
	if err := check(history); err != nil {
		log.Fatal(err)
	}
}

func check(history []operation) error {
	seen := map[int64]bool{}
	for _, op := range history {
		seen[valueOr(op.Saw, empty)] = true
	}
	registers := map[int][]porcupine.Operation{}
	for _, op := range history {
		// A failed write may take effect at any later time. If nobody read its value, it may as well come last, so
		// it is left out. Each one that stays doubles the search.
		if op.Answered == nil && (op.Wrote == nil || !seen[*op.Wrote]) {
			continue
		}
		timed := porcupine.Operation{Input: op, Call: op.Sent, Return: valueOr(op.Answered, math.MaxInt64)}
		registers[op.Register] = append(registers[op.Register], timed)
	}
	if len(registers) == 0 {
		return fmt.Errorf("no request was answered")
	}
	for number, operations := range registers {
		switch porcupine.CheckOperationsTimeout(register, operations, patience) {
		case porcupine.Illegal:
			return fmt.Errorf("register %d is not linearizable", number)
		case porcupine.Unknown:
			return fmt.Errorf("register %d was not decided in %v", number, patience)
		}
	}
	return nil
}

func valueOr(value *int64, otherwise int64) int64 {
	if value == nil {
		return otherwise
	}
	return *value
}
