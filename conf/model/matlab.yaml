name: matlab
